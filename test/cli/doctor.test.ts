import { expect, onTestFinished, test } from "vitest";
import { examine } from "../../src/cli/doctor/command.js";
import { gitStore } from "../../src/index.js";
import { startGitServer } from "../helpers/git-server.js";
import { PERSONAL } from "../helpers/github-rules.js";
import { READ_ONLY } from "../helpers/github.js";
import { all, git } from "../helpers/common.js";
import { command } from "../helpers/command.js";
import { startServer } from "../helpers/http.js";
import { inWorld } from "../helpers/in-process.js";
import { RateLimits } from "../helpers/rate-limits.js";

const BRANCH = "lock__branch-lock-doctor";

/** `trouble` has the checks that are not ok, as `check result`. */
async function consult(options, signal = new AbortController().signal) {
  const findings = await all(examine(() => options, signal));
  const notOk = findings.filter(({ result }) => result !== "ok");
  return {
    trouble: notOk.map(({ check, result }) => `${check} ${result}`).join(", "),
    text: findings.map(({ message }) => message).join(" "),
  };
}

const rules =
  (...list) =>
  ({ repo }) =>
    void repo.rules.push(...list);
const refusing =
  (matches, status: number) =>
  ({ github }) =>
    void (github.fault = (request) => (matches(request) ? { reply: { status, body: { message: "No" } } } : undefined));
const NEVER_MADE = "rules warning, graphql failed, rest skipped";

test.each([
  ["nothing wrong", () => undefined, "", /Removed the branch/],
  ["reads that lag", ({ github }) => void (github.lagMs = 5000), "", /Removed the branch/],
  ["a read-only token", () => ({ token: READ_ONLY }), "access failed", /contents: write/],
  ["a dead token", () => ({ token: "bad-token" }), "access failed", /has expired/],
  ["a wrong repository", () => ({ repository: "acme/nope" }), "access failed", /does not exist/],
  ["an empty repository", ({ repo }) => void (repo.heads = new Map()), "access failed", /first commit/],
  ["an outage", refusing(() => true, 502), "access failed", /not serving/],
  ["a rule against creating", rules({ type: "creation" }), NEVER_MADE, /Exclude "lock__\*".*"deploy__\*\/\*\*\/\*"/],
  ["classic protection", rules({ type: "creation", isClassic: true }), "graphql failed, rest skipped", /classic/],
  ["a rule against updating", rules({ type: "update" }), "rules warning, graphql failed, rest failed", /Removed/],
  ["a rule against deleting", rules({ type: "deletion" }), "rules warning, graphql skipped", /No lock was tried/],
  ["both", rules({ type: "deletion" }, { type: "update" }), "rules warning, graphql failed", /None was tried/],
  [
    "rules that it may bypass",
    rules({ type: "deletion", bypass: "token" }, { type: "update", bypass: "token" }),
    "",
    /Removed/,
  ],
  ["a rule that does no harm", rules({ type: "non_fast_forward" }), "", /No ruleset/],
  [
    "a rule on keys with slashes",
    rules({ type: "creation", branches: /^lock__.*\// }),
    "rules warning",
    /Exclude "lock__\*" and "lock__\*\/\*\*\/\*" from/,
  ],
  [
    "a rule on queues under a prefix",
    (world) => (rules({ type: "update", branches: /^ci\/queue__/ })(world), { keyPrefix: "ci/" }),
    "rules warning",
    /Exclude "ci\/queue__\*"/,
  ],
  [
    "signatures and a personal token",
    (world) => (rules({ type: "required_signatures" })(world), { token: PERSONAL }),
    NEVER_MADE,
    /personal token/,
  ],
  ["no list of rules", refusing(({ route }) => route.startsWith("/rules"), 404), "rules skipped", /Removed/],
  ["no GraphQL", ({ github }) => void (github.hasGraphql = false), "graphql skipped", /without GraphQL/],
  [
    "no mutation",
    refusing(({ body }) => body?.query?.includes("createCommitOnBranch"), 403),
    "graphql warning",
    /REST took over/,
  ],
  ["no update over REST", refusing(({ method }) => method === "PATCH", 403), "rest warning", /Removed/],
  ["no sight of jobs", refusing(({ route }) => route.startsWith("/actions"), 403), "jobs warning", /actions: read/],
  ["no job id", () => ({ context: { jobId: undefined } }), "jobs warning", /BRANCH_LOCK_JOB_ID/],
  [
    "little budget",
    ({ github }) => (github.limits = new RateLimits()).spend("rest", 900, github.now()),
    "budget warning",
    /REST has \d\d of 1000 left.*GraphQL has 99\d/,
  ],
])(
  "with %s it says so within seconds, and leaves no branch",
  inWorld(async (world, _, prepare, trouble, text) => {
    const startedAt = world.clock.now;
    const found = await consult(world.connection(prepare(world)));
    expect(found).toEqual({ trouble, text: expect.stringMatching(text) });
    expect(found.text).not.toMatch(/whole set-up|stays, empty/);
    expect([...world.repo.heads.keys()].filter((name) => name !== "main")).toEqual([]);
    expect(world.clock.now - startedAt).toBeLessThan(15_000);
  }),
);

test(
  "a protection against deleting that cannot be seen is owned up to, and a second run leaves no second branch",
  inWorld(async ({ repo, connection }) => {
    repo.rules.push({ type: "deletion", isClassic: true });
    for (let run = 0; run < 2; run++)
      expect(await consult(connection())).toEqual({
        trouble: "clean-up warning",
        text: expect.stringContaining(`${BRANCH} stays`),
      });
    expect([...repo.heads.keys()]).toEqual(["main", BRANCH]);
  }),
);

test(
  "stopped in the middle, it removes its branch",
  inWorld(async ({ repo, github, connection }) => {
    const stop = new AbortController();
    github.fault = () => void (repo.heads.has(BRANCH) && stop.abort(new Error("stopped")));
    await expect(consult(connection(), stop.signal)).rejects.toThrow("stopped");
    expect([...repo.heads.keys()]).toEqual(["main"]);
  }),
);

test("on a git server it tries a lock, and names a hook that refuses", async () => {
  const server = await startGitServer();
  onTestFinished(server.close);
  const options = { store: gitStore(server.url), logger: {} };
  expect((await consult(options)).trouble).toBe("jobs skipped");
  server.hook("update", 'case "$2" in *[!0]*) case "$3" in *[!0]*) echo "no updates" >&2; exit 1;; esac;; esac');
  expect(await consult(options)).toEqual({
    trouble: "lock failed, jobs skipped",
    text: expect.stringContaining("no updates"),
  });
  expect(git(server.path, "for-each-ref")).toBe("");
});

test("the command prints each check, or JSON, and exits with 1 if locking would fail", async () => {
  const server = await startServer();
  const doctor = (env, ...args) => command(["doctor", "-R", "acme/shop", "--api-url", server.url, ...args], { env });
  const well = await doctor({ GITHUB_TOKEN: "t" });
  expect(well).toMatchObject({
    code: 0,
    stderr: "",
    stdout: expect.stringMatching(/^(ok .*\n){7}\nLocks work here.\n$/),
  });
  const unwell = await doctor({ PATH: "" }, "--json");
  expect([unwell.code, JSON.parse(unwell.stdout)]).toEqual([
    1,
    { ok: false, checks: [{ check: "access", result: "failed", message: expect.stringContaining("no token") }] },
  ]);
  server.close();
});
