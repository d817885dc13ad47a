// Each sub-action once, with a post step that has lost its inputs. The slow suite has the rest.
import { expect, test } from "vitest";
import { LOST_INPUTS, useSteps } from "../helpers/steps.js";

const steps = useSteps();
const { job, turns, jobs, details, recorded } = steps;

test("setup gives a later step the command and the library, with no Node on the PATH, and exports no token", async () => {
  const { uses, run, jobId } = job({ env: { PATH: "/nowhere", NODE_PATH: "/theirs" } });
  const { exported } = await uses("setup");
  expect(exported).toEqual({
    BRANCH_LOCK_JOB_ID: String(jobId),
    BRANCH_LOCK_POST_MARKER: expect.stringMatching(/\.post$/),
    NODE_PATH: expect.stringMatching(/.:\/theirs$/),
  });
  const script = `branch-lock --version && exec branch-lock run k -- "$0" -p 'require("branch-lock").LockError.name + process.ppid'`;
  const step = run("/bin/sh", ["-c", script, process.execPath], { env: { GITHUB_TOKEN: "token" } });
  // The command's parent is the step's own process, so a cancel's signal reaches it.
  expect(await step).toMatchObject({ code: 0, stdout: expect.stringMatching(`^\\d.*\nLockError${step.child.pid}\n$`) });
});

test("turn holds a leg's turn until its post step", async () => {
  const leg = (id: string) => job({ runId: 9 }).uses("turn", { order: '["a", "b"]', id });
  const second = leg("b");
  await second.said(/Waiting/);
  const first = await leg("a");
  expect(await turns(9)).toEqual(["running", "pending"]);
  await first.post("success", LOST_INPUTS);
  await (await second).post("failure", LOST_INPUTS);
  expect(await turns(9)).toEqual(["done", "failed"]);
});

test("queue starts a job, and puts it back when the workflow's job is cancelled", async () => {
  const { uses } = job();
  await uses("queue", { queue_name: "my jobs", action: "create-job", job_payload: "v1" });
  const started = await uses("queue", { queue_name: "my jobs", action: "start-job" });
  expect([started.outputs.job_payload, await jobs("my-jobs")]).toEqual(["v1", ["running"]]);
  await started.post("cancelled", LOST_INPUTS);
  expect(await jobs("my-jobs")).toEqual(["pending"]);
});

test("deploy holds an environment until its post step, which records the deployment", async () => {
  const held = await job().uses("deploy", { environment: "staging", order: "staging\nproduction" });
  expect((await details()).deployment).toMatchObject({ owner: "ada" });
  expect((await held.post("success", LOST_INPUTS)).code).toBe(0);
  expect([(await details()).locked, recorded()]).toEqual([false, ["staging success"]]);
});
