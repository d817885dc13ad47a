// An action's costs, in real processes and real time, against the stand-in over HTTP with a 100 ms round trip.
import { setTimeout as sleep } from "node:timers/promises";
import { startServer } from "../helpers/http.js";
import { startJob } from "../helpers/processes.js";
import { lockActionMessage } from "../helpers/repository.js";

async function succeed(step) {
  const result = await step;
  if (result.code !== 0) throw new Error(`A step failed: ${result.log}`);
  return result;
}

/** Gives `measure` a way to lock a key that exists and is free. */
async function onFreshServer(folder: string, measure) {
  const server = await startServer({ roundTripMs: 100 });
  server.repo.append("lock__k", lockActionMessage("unlock"));
  const lock = (inputs = {}, job = {}) =>
    succeed(startJob(server, job).step(folder, { mode: "lock", key: "k", post_unlock: true, ...inputs }));
  try {
    return await measure(lock, server.github);
  } finally {
    server.close({ checkContract: false });
  }
}

const EVERY_SECOND = { max_wait_seconds: 120, wait_interval_seconds: 1 };

async function alone(lock, github) {
  const times = [];
  while (times.length < 9) {
    const step = await lock();
    times.push(step.ms + (await succeed(step.post())).ms);
  }
  return {
    "Lock and post-unlock: requests": github.requests.length / 9,
    "Lock and post-unlock: writes": github.writes.length / 9,
    "Lock and post-unlock: median time": `${Math.round(times.sort((a, b) => a - b)[4])} ms`,
  };
}

/** A second job waits until the first releases after `holdMs`. */
async function behindHolder(lock, github, holdMs: number, inputs) {
  const holder = await lock();
  const waiter = lock(inputs, { token: "waiter" });
  await sleep(holdMs);
  const billed = github.billed.filter(({ token, status }) => token === "waiter" && status).length;
  await succeed(holder.post());
  const freedAt = performance.now();
  await waiter;
  return { billed, handOverMs: Math.round(performance.now() - freedAt) };
}

async function twelveJobs(lock, github) {
  const [startedAt, served] = [performance.now(), []];
  const job = async (number: number) => {
    await sleep(600 * number);
    const step = await lock(EVERY_SECOND);
    served.push(number);
    await sleep(1500);
    await succeed(step.post());
  };
  await Promise.all([...Array(12).keys()].map(job));
  return {
    "12 jobs: time": `${((performance.now() - startedAt) / 1000).toFixed(1)} s`,
    "12 jobs: requests that use rate limit": github.billed.length,
    "12 jobs: writes": github.writes.length,
    "12 jobs: pairs served out of order": served.flatMap((number, index) =>
      served.slice(0, index).filter((before) => before > number),
    ).length,
  };
}

export async function measureAction(folder: string) {
  const wait = (holdMs: number, inputs) =>
    onFreshServer(folder, (lock, github) => behindHolder(lock, github, holdMs, inputs));
  return {
    ...(await onFreshServer(folder, alone)),
    "A 20 s wait: requests that use rate limit": (await wait(20_000, EVERY_SECOND)).billed,
    "Hand-over after 15 s, default settings": `${(await wait(15_000, { max_wait_seconds: 120 })).handOverMs} ms`,
    ...(await onFreshServer(folder, twelveJobs)),
  };
}
