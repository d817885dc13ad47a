// In a `container:` job no signal reaches a cancelled step, so its process goes on beside the job's post steps.
import { existsSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { createLocks } from "../../src/index.js";
import { action, CLI, readEntries, scratch } from "../helpers/processes.js";
import { useSteps } from "../helpers/steps.js";

const steps = useSteps();
const locks = () => createLocks(steps.server.options);
const CANCELLED = { code: 1, log: expect.stringContaining("its post step has run") };

test.each([false, true])("a waiter whose post step has run takes nothing, with post_unlock %s", async (postUnlock) => {
  const [held, job, GITHUB_STATE] = [await locks().acquire("k"), steps.job(), join(scratch(), "state")];
  writeFileSync(GITHUB_STATE, "");
  const inputs = { mode: "lock", key: "k", key_prefix: "lock__", github_token: "token", max_wait_seconds: 60 };
  const asVariables = (prefix: string, values: object, rename = (name) => name) =>
    Object.fromEntries(Object.entries(values).map(([name, value]) => [prefix + rename(name), value]));
  const env = asVariables("INPUT_", { ...inputs, post_unlock: postUnlock }, (name) => name.toUpperCase());
  const main = job.run(process.execPath, [action("dist/main.mjs")], { env: { ...env, GITHUB_STATE } });
  await main.said(/Waiting/);

  await job.run(process.execPath, [action("dist/post.mjs")], { env: asVariables("STATE_", readEntries(GITHUB_STATE)) });
  await held.release();
  expect(await main).toMatchObject(CANCELLED);
  expect([await locks().check("k"), (await locks().audit("k")).holds.length]).toMatchObject([
    { locked: false, waiters: [] },
    1,
  ]);
});

test("a command starts nothing once setup's post step has run, but a later post step may lock", async () => {
  const [held, job, made] = [await locks().acquire("k"), steps.job(), join(scratch(), "made")];
  const run = () =>
    job.run(process.execPath, [CLI, "run", "k", "--wait", "1m", "--", "touch", made], {
      env: { GITHUB_TOKEN: "token" },
    });
  const setup = await job.uses("setup");
  const waiting = run();
  await waiting.said(/Waiting/);
  await setup.post("cancelled");
  await held.release();
  expect([await waiting, existsSync(made)]).toMatchObject([CANCELLED, false]);
  expect([(await run()).code, existsSync(made)]).toEqual([0, true]);
});

test("a cancelled step that reaches its command only after setup's post step takes nothing", async () => {
  const job = steps.job();
  const setup = await job.uses("setup");
  // The runner keeps the files of all steps in one folder.
  const [cancelled, later] = ["cancelled", "later"].map((name) => join(dirname(setup.state.post_marker), name));
  const lockIn = (GITHUB_STATE) =>
    job.run(process.execPath, [CLI, "lock", "k"], { env: { GITHUB_TOKEN: "token", GITHUB_STATE } });
  writeFileSync(cancelled, "");
  await setup.post("cancelled");
  expect([await lockIn(cancelled), await locks().check("k")]).toMatchObject([CANCELLED, { locked: false }]);

  writeFileSync(later, "");
  expect([await lockIn(later), await locks().check("k")]).toMatchObject([{ code: 0 }, { locked: true }]);
});
