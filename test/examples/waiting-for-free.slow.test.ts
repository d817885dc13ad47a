import { setTimeout as sleep } from "node:timers/promises";
import { afterEach, beforeEach, expect, test } from "vitest";
import { createLocks } from "../../src/index.js";
import { startServer } from "../helpers/http.js";
import { read } from "../helpers/pages.js";
import { runWorkflow } from "../helpers/workflow.js";

let server;
let locks;
beforeEach(async () => {
  server = await startServer();
  locks = createLocks(server.options);
});
afterEach(() => server.close());

const runThree = (yaml: string) => Promise.all([1, 2, 3].map(() => runWorkflow(server, yaml)));
/** The stand-in keeps one job of its own for each run. */
const jobsStarted = () => server.repo.jobs.length - server.repo.runs.length;
async function untilSomeoneWaits(key: string) {
  while ((await locks.check(key)).waiters.length === 0) await sleep(100);
}

test("while a laptop holds the key, one of three jobs has a runner, and then all deploy", async () => {
  const laptop = await locks.acquire("website");
  const runs = runThree(read("examples/workflows/waiting-for-free.yml"));
  await untilSomeoneWaits("website");
  expect(jobsStarted()).toBe(1);
  await laptop.release();
  expect((await runs).map(({ deployed, log }) => [deployed, log.includes("Waiting for")])).toEqual([
    [["deployed"], true],
    [["deployed"], false],
    [["deployed"], false],
  ]);
});

test("without queue: max, the job in the middle is cancelled", async () => {
  const runs = await runThree(read("examples/workflows/waiting-for-free.yml").replace("queue: max", ""));
  expect(runs.map(({ deployed }) => deployed.length)).toEqual([1, 0, 1]);
});

test("while a pool is full, one of three runs polls, and then each gets a machine and gives it back", async () => {
  const machines = await locks.acquireAll(["vm-1", "vm-2"]);
  const runs = runThree(read("examples/workflows/waiting-for-a-pool.yml"));
  await untilSomeoneWaits("vm-1");
  expect(jobsStarted()).toBe(1);
  await machines.release();
  for (const { deployed } of await runs) expect(deployed).toEqual([expect.stringMatching(/^deployed vm-[12]$/)]);
  expect((await locks.audit()).holds.map(({ endedBy }) => endedBy)).toEqual(Array(5).fill("holder"));
});
