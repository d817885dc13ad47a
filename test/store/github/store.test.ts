// The GitHub store over real HTTP. Closing the server checks each request against GitHub's published contract.
import { inspect } from "node:util";
import { getOctokit } from "@actions/github";
import { retry } from "@octokit/plugin-retry";
import { throttling } from "@octokit/plugin-throttling";
import { Octokit } from "@octokit/rest";
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { createLocks } from "../../../src/index.js";
import { contractProblems } from "../../helpers/contract.js";
import { BAD_GATEWAY, READ_ONLY } from "../../helpers/github.js";
import { events, failure } from "../../helpers/common.js";
import { startServer } from "../../helpers/http.js";
import { jsonOf, lockActionMessage, TREE_WITH_FILES } from "../../helpers/repository.js";

let server;
beforeEach(async () => {
  server = await startServer();
  server.repo.append("lock__k", lockActionMessage("unlock"));
});
afterEach(() => server.close());

const client = (options = {}) => createLocks({ ...server.options, ...options });
const routes = () => server.github.requests.map(({ method, route }) => `${method} ${route}`);
const cycle = async (locks, key = "k") => (await locks.acquire(key)).release();

test("the contract check can fail", () => {
  expect(contractProblems({ method: "POST", route: "/git/refs", query: { x: "" }, body: { ref: "r" } })).toHaveLength(
    2,
  );
  expect(contractProblems({ method: "POST", route: "/graphql", body: { query: "{ viewer { nope } }" } })).toHaveLength(
    1,
  );
});

test("a lock and its release are one read and two mutations", async () => {
  await cycle(client());
  expect(routes()).toEqual(["GET /commits/{ref}", "POST /graphql", "POST /graphql"]);
});

test("without GraphQL, REST takes over for good, and lists too", async () => {
  server.github.hasGraphql = false;
  const locks = client();
  await cycle(locks);
  expect(routes().filter((route) => route === "POST /graphql")).toHaveLength(1);
  expect(await locks.list()).toEqual([{ key: "k", locked: false, holders: [], waiters: [] }]);
});

test("a mutation that is refused for no known reason is made over REST", async () => {
  server.github.failNext(({ route }) => route === "/graphql", {
    reply: { status: 200, body: { errors: [{ type: "ODD", message: "no" }] } },
  });
  expect(await cycle(client())).toBe(true);
  expect(routes()).toContain("PATCH /git/refs/{ref}");
});

test("Enterprise Server gets REST under /api/v3 and GraphQL under /api", async () => {
  await cycle(client({ baseUrl: `${server.url}/api/v3/` }));
  expect(server.paths).toEqual(["/api/v3/repos/acme/shop/commits/heads%2Flock__k", "/api/graphql", "/api/graphql"]);
});

test("a SHA-256 repository gets its own empty tree", async () => {
  server.repo.emptyTree = "6ef19b41225c5369f1c104d45d8d85efa9b057b53b14b4b9b939dd74decc5321";
  await cycle(client(), "new");
  expect(server.repo.heads.get("lock__new").sha).toHaveLength(64);
});

test("a lock in another repository links to the run in its own", async () => {
  const other = server.github.add("acme/locks");
  await client({
    repository: "https://github.com/acme/locks.git",
    context: { repository: "acme/shop", runId: 5, pullRequest: 7 },
  }).acquire("k");
  expect(jsonOf(other.heads.get("lock__k"))).toMatchObject({
    github_actions_workflow_run_url: "https://github.com/acme/shop/actions/runs/5?pr=7",
    pull_request_number: 7,
  });
});

const silent = { debug() {}, info() {}, warn() {}, error() {} };
describe.each(
  Object.entries({
    "its own client": () => undefined,
    "a bare Octokit": () => new Octokit({ auth: "t", baseUrl: server.url, log: silent }),
    "the toolkit's client": () => getOctokit("t", { baseUrl: server.url }),
    "an Octokit that retries everything": () =>
      new (Octokit.plugin(retry, throttling))({
        auth: "t",
        baseUrl: server.url,
        log: silent,
        request: { retries: 3 },
        throttle: { id: String(server.url), onRateLimit: () => true, onSecondaryRateLimit: () => true },
      }),
  }),
)("with %s", (_, octokitOf) => {
  test.each([
    ["graphql", BAD_GATEWAY],
    ["graphql", "cut"],
    ["rest", "drop"],
  ])("a write over %s that lands and answers %j is sent once, and counts", async (writeApi, reply) => {
    server.github.failNext(({ movesBranch }) => movesBranch, { reply, lands: true });
    const locks = client({ octokit: octokitOf(), writeApi });
    const lock = await locks.acquire("k");
    expect(server.github.requests.filter(({ movesBranch }) => movesBranch)).toHaveLength(1);
    expect((await locks.check("k")).holders[0].id).toBe(lock.id);
    await locks.check("k");
    expect(server.github.requests.at(-1).status).toBe(304);
    expect(await events(locks, "k")).toEqual(["unlock", "lock"]);
  });
});

test("a caller's client neither repeats a missing branch's 422, nor sees a 304 as an error", async () => {
  const error = vi.fn();
  const locks = client({
    octokit: new (Octokit.plugin(retry))({
      auth: "t",
      baseUrl: server.url,
      log: { ...silent, error },
      request: { retries: 3 },
    }),
  });
  for (const key of ["k", "k"]) await locks.check(key);
  expect(error).not.toHaveBeenCalled();
  await locks.check("missing");
  expect(server.github.requests.map(({ status }) => status)).toEqual([200, 304, 422]);
});

test("its own client repeats a dropped read even when there is no time left to pause", async () => {
  server.github.failNext(() => true, { reply: "drop" });
  await client().acquire("k", { wait: 1 });
  expect(routes()).toEqual(["GET /commits/{ref}", "GET /commits/{ref}", "POST /graphql"]);
});

describe.each(["graphql", "rest"])(
  "over %s, a mistake gets its cause and its cure at once, and changes nothing",
  (writeApi) => {
    const CASES = {
      "a read-only token": [() => ({ token: READ_ONLY }), "PERMISSION_DENIED", /lacks a permission.*contents: write/],
      "a wrong token": [() => ({ token: "bad-token" }), "PERMISSION_DENIED", /wrong or has expired/],
      "a missing repository": [
        () => ({ repository: "acme/nope" }),
        "PERMISSION_DENIED",
        /acme\/nope does not exist.*Check the name/,
      ],
      "an empty repository": [() => server.repo.heads.clear(), "INVALID_INPUT", /is empty.*first commit/],
      "a ruleset": [
        () => void server.repo.rules.push({ type: "pull_request" }),
        "PERMISSION_DENIED",
        /Exclude.*through a pull request/,
      ],
      "a branch with files": [
        () =>
          void server.repo.move("lock__k", server.repo.commit(lockActionMessage("unlock"), undefined, TREE_WITH_FILES)),
        "CORRUPT_STATE",
        /holds files. Choose another key/,
      ],
      "a 422 that is no missing branch": [
        () => void (server.github.fault = () => ({ reply: { status: 422, body: { message: "Validation Failed" } } })),
        "STORE_UNAVAILABLE",
        /Validation Failed/,
      ],
    };
    test.each(Object.keys(CASES))("%s", async (name) => {
      const [prepare, code, message] = CASES[name];
      const locks = client({ writeApi, ...prepare() });
      const moves = server.repo.moves.length;
      const error = await failure(locks.acquire("k", { wait: "1h" }), code);
      expect(error).toMatchObject({ key: "k", message: expect.stringMatching(message) });
      expect(server.repo.moves).toHaveLength(moves);
      expect(server.github.requests.length).toBeLessThanOrEqual(name === "a ruleset" ? 6 : 5);
    });
  },
);

test("a missing token or repository is named before any request", async () => {
  expect((await failure(() => client({ token: undefined }), "INVALID_INPUT")).message).toContain("set GITHUB_TOKEN");
  expect((await failure(() => client({ repository: undefined }), "INVALID_INPUT")).message).toContain(
    "set GITHUB_REPOSITORY",
  );
  vi.stubEnv("GITHUB_TOKEN", " from-the-environment\n");
  await client({ token: undefined }).check("k");
  expect(server.github.requests.map(({ token }) => token)).toEqual(["from-the-environment"]);
});

test("the token is in no error and no object", async () => {
  const token = "ghp_veryVerySecret";
  const locks = client({ token });
  server.github.fault = () => ({ reply: "drop" });
  const errors = [
    await failure(locks.acquire("k", { wait: 1 }), "STORE_UNAVAILABLE"),
    await failure(() => client({ token: `${token}\nx` }), "INVALID_INPUT"),
    await failure(() => client({ repository: `https://x:${token}@github.com/acme` }), "INVALID_INPUT"),
    await failure(() => client({ baseUrl: `https://${token}@127.0.0.1` }), "INVALID_INPUT"),
    await failure(() => client({ octokit: token }), "INVALID_INPUT"),
    await failure(() => createLocks(token), "INVALID_INPUT"),
  ];
  server.github.fault = () => ({ reply: { status: 403, body: { message: "no" } } });
  errors.push(await failure(locks.acquire("k"), "PERMISSION_DENIED"));
  expect(inspect([errors, locks], { depth: 20, showHidden: true })).not.toContain(token);
});
