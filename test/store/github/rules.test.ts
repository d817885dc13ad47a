// A rule's refusal lasts, and a hiccup in the same words does not.
import { describe, expect, onTestFinished, test } from "vitest";
import { examine } from "../../../src/cli/doctor/command.js";
import { createDeployLocks, createJobQueue, createLocks, createSequence, gitStore } from "../../../src/index.js";
import { startGitServer } from "../../helpers/git-server.js";
import { PERSONAL } from "../../helpers/github-rules.js";
import { BAD_GATEWAY } from "../../helpers/github.js";
import { all, events, failure } from "../../helpers/common.js";
import { inWorld } from "../../helpers/in-process.js";
import { jsonOf, lockActionMessage } from "../../helpers/repository.js";

const VAGUE = { reply: { status: 422, body: { message: "Reference update failed" } } };
const wait = "1h";
const CALLS = {
  lock: (options) => createLocks(options).acquire("k", { wait }),
  group: (options) => createLocks(options).acquireAll(["a", "b"], { wait }),
  pool: (options) => createLocks(options).acquireAny(["a", "b"], { wait }),
  deploy: (options) => createDeployLocks({ ...options, environments: ["production"] }).lock("production", { wait }),
  queue: (options) => createJobQueue("q", options).createJob(),
  sequence: (options) => createSequence("s", options).init(["a", "b"]),
};
const RULES = {
  "a ruleset against new branches": [{ type: "creation" }, /refuses to create.*ruleset 42 of acme\/shop: creation/],
  "classic protection against them": [{ type: "creation", isClassic: true }, /refuses to create.*branch protection/],
  "a ruleset against updates": [{ type: "update" }, /refuses to update.*ruleset 42.*stays, empty/],
  "classic protection against those": [{ type: "pull_request", isClassic: true }, /refuses to update.*stays, empty/],
  "required signatures": [{ type: "required_signatures" }, /refuses to create.*personal token.*GITHUB_TOKEN/],
};

describe.each(["graphql", "rest"])("over %s", (writeApi) => {
  test.each(Object.keys(RULES).flatMap((rule) => Object.keys(CALLS).map((call) => [rule, call])))(
    "%s fails a %s in seconds, with the cure, and nothing is held",
    inWorld(async ({ connection, repo, github, clock }, name, call) => {
      const [[rule, cause], startedAt] = [RULES[name], clock.now];
      repo.rules.push(rule);
      const { message } = await failure(CALLS[call](connection({ writeApi, token: PERSONAL })), "PERMISSION_DENIED");
      expect(message).toMatch(cause);
      expect(message).toMatch(/Exclude "([a-z]+__)\*" and "\1\*\/\*\*\/\*".*branch-lock doctor/);
      expect(clock.now - startedAt).toBeLessThan(8000);
      expect(github.writes.length).toBeLessThanOrEqual(15);
      expect(repo.moves.filter(({ from }) => from)).toEqual([]);
    }),
  );

  test(
    "a rule against deleting fails a prune at once, and no release",
    inWorld(async ({ client, repo, log, clock }) => {
      repo.rules.push({ type: "deletion" });
      const locks = client({ writeApi });
      expect(await (await locks.acquire("k")).release({ removeKey: true })).toBe(true);
      expect(log.join()).toMatch(/could not be removed.*refuses to delete/);
      const startedAt = clock.now;
      const { message } = await failure(locks.prune({ idleFor: 0 }), "PERMISSION_DENIED");
      expect(message).toMatch(/refuses to delete the branch lock__k.*ruleset 42/);
      expect(clock.now - startedAt).toBeLessThan(3000);
    }),
  );

  test(
    "a rule that comes while a key is held fails its release, which works once the rule is gone",
    inWorld(async ({ client, repo }) => {
      const lock = await client({ writeApi }).acquire("k");
      repo.rules.push({ type: "update" });
      expect((await failure(lock.release(), "PERMISSION_DENIED")).message).not.toContain("empty");
      repo.rules.pop();
      expect(await lock.release()).toBe(true);
    }),
  );
});

test.each([
  ["POST", [], 4],
  ["PATCH", [], 4],
  ["POST", [{ type: "creation", bypass: "token" }], 2],
])(
  "a hiccup of %s in a rule's words is outlasted, under the rules %j",
  inWorld(async ({ client, github, repo }, method, rules, times) => {
    repo.rules = rules;
    const isTheWrite = (request) => request.movesBranch && request.method === method;
    const isProbe = ({ body }) => !repo.commits.has(body.sha) || body.sha === repo.heads.get("lock__k")?.sha;
    github.failNext((request) => isTheWrite(request) && !isProbe(request), VAGUE, times);
    const locks = client({ writeApi: "rest" });
    await locks.acquire("k");
    expect(await events(locks, "k")).toEqual(["lock"]);
  }),
);

test(
  "races that are lost in those words are never taken for a rule",
  inWorld(async ({ client, github, repo }) => {
    let races = 0;
    repo.append("lock__k", lockActionMessage("unlock"));
    github.fault = ({ method, body }) => {
      if (method !== "PATCH" || repo.commits.get(body.sha).parent !== repo.heads.get("lock__k").sha || races === 8)
        return undefined;
      repo.append("lock__k", lockActionMessage("unlock", { runId: ++races }));
      return VAGUE;
    };
    await client({ writeApi: "rest" }).acquire("k", { wait });
    expect([races, jsonOf(repo.heads.get("lock__k")).state]).toEqual([8, "lock"]);
  }),
);

test(
  "a write that landed, and was answered in those words, counts",
  inWorld(async ({ client, github }) => {
    github.failNext(({ method }) => method === "PATCH", { ...VAGUE, lands: true });
    const locks = client({ writeApi: "rest" });
    await locks.acquire("k");
    expect(await events(locks, "k")).toEqual(["lock"]);
  }),
);

test(
  "every update being refused in those words is believed too",
  inWorld(async ({ client, github, clock }) => {
    const startedAt = clock.now;
    github.fault = ({ method }) => (method === "PATCH" ? VAGUE : undefined);
    await failure(client({ writeApi: "rest" }).acquire("k", { wait }), "PERMISSION_DENIED");
    expect(clock.now - startedAt).toBeLessThan(8000);
  }),
);

test(
  "a wait too short to be sure in still names the rule",
  inWorld(async ({ client, repo }) => {
    repo.rules = [{ type: "creation" }];
    expect((await failure(client().acquire("k", { wait: 1 }), "PERMISSION_DENIED")).message).toContain("ruleset 42");
    repo.rules[0].isClassic = true;
    expect((await failure(client().acquire("k", { wait: 1 }), "STORE_UNAVAILABLE")).message).toContain("protection");
  }),
);

test(
  "where only the mutation's commits are signed, REST is told so, and an outage does not leave the client on REST",
  inWorld(async ({ client, repo, github }) => {
    repo.append("lock__k", lockActionMessage("unlock"));
    repo.rules.push({ type: "required_signatures" });
    const refused = await failure(client({ token: PERSONAL, writeApi: "rest" }).acquire("k"), "PERMISSION_DENIED");
    expect(refused.message).toMatch(/personal token.*"graphql"/);
    const lock = await client({ token: PERSONAL }).acquire("k");
    github.failNext(({ route }) => route === "/graphql", { reply: BAD_GATEWAY }, 3);
    expect(await lock.release()).toBe(true);
  }),
);

test("a git server's hook that allows only creating lets nobody in", async () => {
  const server = await startGitServer();
  onTestFinished(server.close);
  server.hook("update", 'case "$2" in *[!0]*) echo "no updates" >&2; exit 1;; esac');
  const locks = createLocks({ store: gitStore(server.url), logger: {} });
  const { message } = await failure(locks.acquire("k", { wait }), "PERMISSION_DENIED");
  expect(message).toMatch(/refuses to update.*no updates.*lock__k stays, empty/);
  expect((await locks.check("k")).locked).toBe(false);
});

test.each([
  ["Upgrade to GitHub Pro or make this repository public to enable this feature.", "ok", /^No ruleset/],
  ["Resource not accessible by integration", "skipped", /The token lacks a permission/],
])(
  "doctor reads a 403 on the rules that says %j as %s",
  inWorld(async ({ github, connection }, message, result, text) => {
    github.fault = ({ route }) =>
      route.startsWith("/rules") ? { reply: { status: 403, body: { message } } } : undefined;
    const findings = await all(examine(connection, new AbortController().signal));
    expect(findings.find(({ check }) => check === "rules")).toMatchObject({
      result,
      message: expect.stringMatching(text),
    });
    expect(findings.at(-1).check).toBe("budget");
  }),
);
