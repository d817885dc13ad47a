// The deploy step's and the deploy command's options on who passes a lock, as the runner starts them.
import { expect, test } from "vitest";
import { command } from "../helpers/command.js";
import { HOSTILE } from "../helpers/common.js";
import { SHA, useSteps } from "../helpers/steps.js";

const steps = useSteps();
const { job, details, recorded } = steps;
const step = (inputs, options = {}) => job(options).uses("deploy", inputs);
const deploy = (inputs = {}, options = {}) => step({ environment: "staging", ...inputs }, options);
const statuses = () => JSON.stringify(steps.server.repo.deployments.map((each) => each.statuses));
const NEXT_YEAR = `${new Date().getUTCFullYear() + 1}-06-01T08:00:00.000Z`;

test("a re-run deploys as whoever started it, and passing a freeze is told in the summary", async () => {
  await step({ mode: "freeze", reason: HOSTILE });
  const rerun = { env: { GITHUB_TRIGGERING_ACTOR: "bob" } };
  expect(await deploy({ override: "" }, rerun)).toMatchObject({ code: 1, log: expect.stringContaining("frozen") });

  const own = await deploy({ environment: "production" });
  expect(own.log).toMatch(/::warning::.*passes the freeze/);
  expect(own.summary).toContain("passes the freeze");
  expect(own.summary).not.toMatch(/@octocat|(?<!\\)<img|\]\(http:/);

  expect((await deploy({ override: "hotfix" }, rerun)).summary).toMatch(/bob overrides the freeze.*hotfix/);
  expect((await details()).deployment).toMatchObject({ actor: "bob", owner: "bob" });
});

test("a workflow can skip an environment that is frozen or locked, and say why", async () => {
  await step({ mode: "freeze", label: "weekend", until: NEXT_YEAR });
  for (const mode of ["deploy", "lock"]) {
    const skipped = await deploy({ mode, record: true, ignore_already_locked_error: true });
    expect([skipped.code, skipped.outputs.locked, (await skipped.post()).code]).toEqual([0, "false", 0]);
    expect(JSON.parse(skipped.outputs.result)).toMatchObject({
      freeze: { label: "weekend", expiresAt: NEXT_YEAR },
      message: expect.stringContaining("frozen until"),
    });
  }
  expect(recorded()).toEqual([]);
  expect((await deploy({ environment: "nowhere", ignore_already_locked_error: true })).code).toBe(1);
  expect((await step({ mode: "unfreeze", label: "weekend" })).outputs.released).toBe("true");
  expect((await deploy({ ignore_already_locked_error: true })).outputs.locked).toBe("true");
});

test("a run holds an environment over several jobs, and unlock takes an owner", async () => {
  await (await deploy({ mode: "lock", held_until: "run" }, { runId: 9 })).post();
  expect((await deploy()).code).toBe(1);
  const inRun = await deploy({}, { runId: 9 });
  expect([inRun.code, (await inRun.post()).code]).toEqual([0, 0]);
  expect((await deploy({ mode: "unlock", owner: "bob" })).outputs.released).toBe("false");
  expect((await deploy({ mode: "unlock", owner: "ada" })).outputs.released).toBe("true");
});

test("a pull request's environment is recorded with a URL, given at the start or at the finish", async () => {
  const inputs = { environments: "pr-*", record: true };
  await (await step({ ...inputs, environment: "pr-1", environment_url: "https://one.example.com" })).post();
  const second = job();
  await second.uses("deploy", { ...inputs, environment: "pr-2" });
  const finish = { mode: "finish", environment: "pr-2", environment_url: "https://two.example.com" };
  const finished = await second.uses("deploy", { ...finish, job_status: "success" });
  expect([finished.code, (await finished.post()).code], finished.log).toEqual([0, 0]);
  await (await deploy({ order: "staging", record: false })).post();
  expect(recorded().sort()).toEqual(["pr-1 success", "pr-2 success"]);
  for (const url of ["one.example.com", "two.example.com"]) expect(statuses()).toContain(url);
});

test.each(["lock: /lock\nunlock: /unlock", '{"lock": "/lock", "unlock": "/unlock"}'])(
  "the command words can be %j",
  async (commands) => {
    steps.server.repo.permissions.set("ada", "write");
    const event = {
      issue: { number: 7, pull_request: {} },
      comment: { body: "/lock staging", user: { login: "ada" } },
    };
    expect((await step({ mode: "event", commands }, { event })).log).toContain("`/unlock staging`");
  },
);

test.each([
  [{ mode: "unfreeze", label: "" }, '"label" is empty'],
  [{ mode: "lock", environment: "staging", label: "incident" }, 'does not take "label"'],
  [{ environment: "staging", held_until: "run" }, 'does not take "held_until"'],
  [{ mode: "lock", environment: "staging", held_until: "job" }, '"held_until" must be'],
  [{ mode: "event", commands: "/lock, /unlock" }, '"commands" must be words for lock'],
])("%j is refused", async (inputs, why) => {
  expect(await step(inputs)).toMatchObject({ code: 1, log: expect.stringContaining(why) });
});

test("the command has the same options", async () => {
  const { env } = job();
  const cli = (...args: string[]) => command(["deploy", ...args], { env: { ...env, GITHUB_TOKEN: "test-token" } });
  expect((await cli("lock", "staging", "--held-until", "run")).stdout).toContain("locked for one run by ada");
  expect((await cli("unlock", "staging", "--owner", "bob")).log).toContain("Another owner's hold stays");
  expect((await cli("freeze", "--label", "incident", "--until", NEXT_YEAR)).stdout).toMatch(/"incident" by ada.*until/);
  const recording = ["--record", "--sha", SHA, "--environment-url", "https://one.example.com"];
  const run = (reason: string) =>
    cli("run", "staging", "--override", reason, ...recording, "--", process.execPath, "-e", "0");
  expect([(await run("")).log, (await run("hotfix")).code]).toEqual([expect.stringContaining("frozen"), 0]);
  expect(statuses()).toContain("one.example.com");
  expect((await cli("unfreeze", "--label", "incident")).log).toContain('Lifted the "incident" freeze');
});

test("a labelled freeze that is cancelled while it waits is lifted, and the plain freeze stays", async () => {
  await deploy();
  await step({ mode: "freeze" });
  const freezing = step({ mode: "freeze", label: "incident", max_wait_seconds: 60 });
  await freezing.said(/Waiting/);
  freezing.child.kill("SIGINT");
  await freezing;
  expect((await details()).freezes).toMatchObject([{ owner: "ada" }]);
});
