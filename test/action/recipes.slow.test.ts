// The sub-actions `turn`, `queue` and `deploy`, started as the runner starts them.
import { describe, expect, test } from "vitest";
import { HOSTILE, UNSAFE_IN_A_LOG } from "../helpers/common.js";
import { LOST_INPUTS, useSteps } from "../helpers/steps.js";

const steps = useSteps();
const { job, turns, jobs, details, recorded } = steps;
const failsWith = (cause: string) => ({ code: 1, log: expect.stringContaining(cause) });
const refuse = (isMeant = () => true) =>
  (steps.server.github.fault = (request) =>
    isMeant(request) ? { reply: { status: 401, body: { message: "Bad credentials" } } } : undefined);

describe("turn", () => {
  const leg = (id: string, inputs = {}, env = {}) =>
    job({ runId: 9, env }).uses("turn", { order: "a, b", id, ...inputs });

  test.each([
    ["failure", "stop", 1],
    ["cancelled", "skip", 0],
    ["", "stop", 1],
  ])("after the status %j, with %s, the next leg exits with %i", async (status, on_failure, code) => {
    const { log } = await (await leg("a", { on_failure })).post(status);
    expect(/::warning::.*status did not reach/.test(log)).toBe(status === "");
    expect((await leg("b", { on_failure })).code).toBe(code);
  });

  test("a leg whose turn never came does not continue, though its job is green", async () => {
    const late = await leg("b", { "retry-count": 2, "retry-delay": 0.1 });
    expect(late).toMatchObject(failsWith("Gave up after 200ms"));
    await (await leg("a")).post();
    await late.post("success");
    expect(await turns(9)).toEqual(["done", "failed"]);
  });

  test("a post step that cannot record the outcome fails", async () => {
    const first = await leg("a");
    refuse();
    expect((await first.post()).code).toBe(1);
  });

  test("a second leg with the same id is refused, and leaves the turn to the first", async () => {
    await leg("a");
    const twin = await leg("a");
    await twin.post();
    expect([twin, await turns(9)]).toMatchObject([
      failsWith("Another job is running the turn"),
      ["running", "pending"],
    ]);
  });

  test("two matrices of one run have a sequence each", async () => {
    await (await leg("a")).post();
    expect(await leg("b", { max_wait_seconds: 0 }, { GITHUB_JOB: "publish" })).toMatchObject(failsWith('after "a"'));
  });

  test("matrix-lock's steps work as they are, in several jobs", async () => {
    await job({ runId: 9, env: { GITHUB_JOB: "prepare" } }).uses("turn", { step: "init", order: "a,b" });
    const [a, b] = [job({ runId: 9 }), job({ runId: 9 })];
    const second = b.uses("turn", { step: "wait", id: "b", "retry-count": 10, "retry-delay": 10 });
    const first = await a.uses("turn", { step: "wait", id: "a" });
    expect(await job({ runId: 9 }).uses("turn", { step: "continue" })).toMatchObject(failsWith('"id" is missing'));
    await a.uses("turn", { step: "continue" });
    expect([(await second).code, (await first.post("failure", LOST_INPUTS)).code]).toEqual([0, 0]);
    await b.uses("turn", { step: "continue", id: "b" });
    expect([(await (await second).post()).code, await turns(9, "matrix-lock")]).toEqual([0, ["done", "done"]]);
  });
});

describe("queue", () => {
  const queue = (action: string, inputs = {}, { uses } = job()) =>
    uses("queue", { queue_name: "q", action, ...inputs });

  test("git-queue's steps give its outputs, and finish-job finds the claim of its own job only", async () => {
    const [worker, sibling] = [job({ runId: 9 }), job({ runId: 9 })];
    expect((await queue("next-job")).outputs).toEqual({ job_found: "false" });
    expect(await queue("start-job")).toMatchObject(failsWith("Can't start job. The queue is empty."));
    const created = await queue("create-job", { job_payload: HOSTILE, git_repo_dir: ".", job_id: "x" });
    expect(created.outputs).toEqual({
      job_created: "true",
      job_id: "1",
      job_commit: expect.stringMatching(/^\w{40}$/),
    });
    expect(created.log.match(/::warning::.*has no effect: /g)).toHaveLength(2);
    const next = await queue("next-job");
    expect(next.outputs).toEqual({
      job_found: "true",
      job_id: "1",
      job_commit: created.outputs.job_commit,
      job_payload: HOSTILE.trim(),
    });
    expect(next.log).not.toMatch(UNSAFE_IN_A_LOG);

    const started = await queue("start-job", {}, worker);
    expect(await queue("start-job", {}, sibling)).toMatchObject(failsWith("Can't start job. Job 1"));
    expect(await queue("finish-job", {}, sibling)).toMatchObject(failsWith("Can't finish job."));
    expect((await queue("finish-job", { job_payload: "é".repeat(9000) }, worker)).outputs.job_finished).toBe("true");
    const post = await started.post("failure");
    expect([post.code, post.log.includes("::warning"), await jobs()]).toEqual([0, false, ["finished"]]);
  });

  test.each(["success", ""])("after the status %j, the job is left for a later job of the run", async (status) => {
    await queue("create-job");
    const [first, later] = [job({ runId: 9 }), job({ runId: 9 })];
    const { post, outputs } = await queue("start-job", {}, first);
    expect((await post(status)).log.includes("::warning")).toBe(status === "");
    first.end();
    expect(await jobs()).toEqual(["running"]);
    await queue("fail-job", { job_claim: outputs.job_claim }, later);
    expect(await jobs()).toEqual(["failed"]);
  });
});

describe("deploy", () => {
  const deploy = (inputs = {}, options = {}) => job(options).uses("deploy", { environment: "staging", ...inputs });
  const global = (mode: string, inputs = {}) => job({ actor: "ops" }).uses("deploy", { mode, ...inputs });
  const order = "staging, production";

  test("it waits for a deployment, and obeys locks and the freeze", async () => {
    const first = await deploy();
    const second = deploy({ max_wait_seconds: 60 });
    await second.said(/Waiting/);
    await first.post("failure");
    expect((await second).summary).toContain("Waited");
    await (await second).post();

    await deploy({ mode: "lock", owner: "bob", reason: "load test", ttl: "2h" });
    expect(await deploy()).toMatchObject(failsWith("load test"));
    const shown = await deploy({ mode: "details" });
    expect([shown.outputs.locked, JSON.parse(shown.outputs.result).lock.owner]).toEqual(["true", "bob"]);
    expect(shown.log).toMatch(/, until 20/);
    expect((await deploy({ mode: "unlock" })).outputs.released).toBe("true");
    await global("freeze");
    expect(await deploy()).toMatchObject(failsWith("frozen"));
    await global("unfreeze");
    expect([(await deploy()).code, recorded()]).toEqual([0, []]);
  });

  test("only a job that succeeded, and kept its hold, lets the commit be promoted", async () => {
    for (const status of ["failure", "cancelled", ""]) await (await deploy({ order })).post(status);
    const forcedOut = await deploy({ order });
    await deploy({ mode: "unlock", force: true });
    expect((await forcedOut.post()).summary).toContain("was lost");
    const early = await deploy({ order, environment: "production" });
    expect(early).toMatchObject(failsWith("not active in staging"));
    expect((await details("production")).locked).toBe(false);
    await early.post("failure");
    expect(recorded()).toEqual(["staging failure", "staging failure", "staging error", "staging error"]);

    await (await deploy({ order, environment: "production", rollback: true, sha: "b".repeat(40) })).post();
    await (await deploy({ order })).post();
    expect((await deploy({ order, environment: "production" })).code).toBe(0);
  });

  test("a record that cannot be made fails the post step, which still releases; a release alone only warns", async () => {
    const [recording, plain] = [await deploy({ order }), await deploy({ environment: "production" })];
    refuse(({ route }) => route === "/deployments");
    expect([(await recording.post()).code, (await details()).locked]).toEqual([1, false]);
    refuse();
    expect(await plain.post()).toMatchObject({ code: 0, summary: expect.stringContaining("ends with its job") });
  });

  test("a freeze that is cancelled while it waits is lifted", async () => {
    await deploy();
    const freezing = global("freeze", { max_wait_seconds: 60 });
    await freezing.said(/Waiting/);
    freezing.child.kill("SIGINT");
    expect([(await freezing).code, (await details()).freeze]).toEqual([1, undefined]);
  });

  test("event serves comments and closed pull requests, and fails where it refuses", async () => {
    for (const login of ["ada", "bob"]) steps.server.repo.permissions.set(login, "write");
    const serve = (event) => deploy({ mode: "event" }, { event });
    const say = (login: string, body: string) =>
      serve({ action: "created", issue: { number: 7, pull_request: {} }, comment: { body, user: { login } } });
    expect(await say("ada", "looks good")).toMatchObject({ code: 0, outputs: { triggered: "false" } });
    const results = [
      await say("ada", `.lock --reason ${HOSTILE}`),
      await say("bob", ".lock"),
      await say("eve", ".unlock"),
    ];
    expect(results.map(({ code }) => code)).toEqual([0, 1, 1]);
    for (const { log } of results) expect(log).not.toMatch(UNSAFE_IN_A_LOG);
    expect((await serve({ action: "closed", pull_request: { number: 7 } })).outputs.unlocked_environments).toBe(
      "staging",
    );
  });
});

test.each([
  ...["environment", "environments", "owner", "order", "name", "task"].map((name) => [
    "deploy",
    { environment: "staging", [name]: "" },
    `"${name}" is empty`,
  ]),
  ["deploy", { environment: "staging", order: "staging", sha: "" }, '"sha" is empty'],
  ["deploy", { environment: "staging", order: "[]" }, "at least one name"],
  ["deploy", { environment: "staging", mode: "" }, '"mode" must be'],
  ["deploy", { environment: "prod" }, "no known environment"],
  ["deploy", {}, '"environment" is missing'],
  ["deploy", { mode: "unfreeze", environment: "staging" }, 'does not take "environment"'],
  ["deploy", { mode: "unfreeze", owner: "ada" }, 'does not take "owner"'],
  ["turn", { order: "a", id: "" }, '"id" is empty'],
  ["turn", { order: "", id: "a" }, '"order" is empty'],
  ["turn", { order: "a", id: "a", step: "" }, '"step" is empty'],
  ["turn", { order: "a", id: "a", name: "" }, '"name" is empty'],
  ["turn", { order: "a", id: "a", on_failure: "go" }, "stop or skip"],
  ["queue", { queue_name: "", action: "next-job" }, '"queue_name" is empty'],
  ["queue", { queue_name: "q", action: "finished-job" }, '"action" must be'],
  ["queue", { queue_name: "q", action: "finish-job", job_claim: "" }, '"job_claim" is empty'],
])("%s with %j fails with its cause, and makes no request", async (name, inputs, cause) => {
  const result = await job().uses(name, inputs);
  expect(result).toMatchObject(failsWith(cause));
  expect([(await result.post("failure")).code, steps.server.github.requests]).toEqual([0, []]);
});
