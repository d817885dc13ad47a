// Jobs that contend in the ways that teams do, on a virtual clock, with GitHub's limits modelled and a 100 ms round trip.
import { createDeployLocks, createJobQueue, createLocks, createSequence } from "../../src/index.js";
import { createWorld } from "../helpers/in-process.js";
import { RateLimits } from "../helpers/rate-limits.js";
import { sleep, virtually } from "../helpers/virtual-clock.js";

const HOUR = 3_600_000;
const patient = { wait: "12h", heldUntil: "job" };
const namesOf = (count: number) => Array.from({ length: count }, (_, index) => `n${index}`);

/** Each waits until its job may work, and answers how to end that. As in the action, nothing looks in between. */
const WAYS = {
  async key(options, { job, keys, places }) {
    const lock = await createLocks(options).acquire(`n${job % keys}`, { ...patient, maxHolders: places });
    return () => lock.release();
  },
  async pool(options, { places }) {
    const lock = await createLocks(options).acquireAny(namesOf(places), patient);
    return () => lock.release();
  },
  async turns(options, { job, jobs }) {
    const sequence = createSequence("s", options);
    await sequence.init(namesOf(jobs));
    await sequence.wait(`n${job}`, { wait: patient.wait });
    return () => sequence.continue(`n${job}`);
  },
  environment: (options, { job }) =>
    new Promise((entered, failed) => {
      const deploys = createDeployLocks({ ...options, environments: ["x"] });
      const deploy = () => new Promise((end) => entered(() => (end(), deployed)));
      const deployed = deploys.withDeployment("x", { ...patient, owner: `pr:${job}` }, deploy);
      deployed.catch(failed);
    }),
  async queue(options) {
    const queue = createJobQueue("q", options);
    await queue.createJob();
    const started = await queue.startJob(patient);
    return () => queue.finishJob(started);
  },
};

function limitedWorld(clock) {
  const world = createWorld(clock);
  world.github.limits = new RateLimits();
  world.network.latencyMs = () => 40 + 20 * Math.random();
  const startJob = (context = {}) =>
    world.connection({ octokit: world.network.bareClient("token"), logger: {}, context });
  return { ...world, startJob };
}

/** `jobs` arrive evenly within `arrivalMs`, each for one of `keys` things with room for `places`. Holds vary by half either way. */
export function crowd({ way = "key", jobs, arrivalMs, holdMs, keys = 1, places = 1, seed = 1 }) {
  return virtually(async (clock) => {
    const { github, repo, startJob } = limitedWorld(clock);
    const sentAt = [];
    github.fault = (request) => void sentAt.push([request, clock.elapsed]);
    const spans = [];
    const run = async (job: number) => {
      const came = (job / jobs) * arrivalMs;
      await sleep(came);
      const options = startJob(way === "turns" ? { runId: 7 } : {});
      const record = repo.jobs.at(-1);
      try {
        const end = await WAYS[way](options, { job, jobs, keys, places });
        const [began, lengthMs] = [clock.elapsed, holdMs * (0.5 + Math.random())];
        for (const steps of [1, 2, 3]) {
          record.steps = Array(steps).fill({ status: "completed" });
          await sleep(lengthMs / 3);
        }
        const ended = clock.elapsed;
        await end();
        spans.push({ key: job % keys, came, began, ended, releaseMs: clock.elapsed - ended });
      } finally {
        options.end();
      }
    };
    const results = await Promise.allSettled(Array.from({ length: jobs }, (_, job) => run(job)));

    const isBilled = ({ status, wasLimited }) => status !== 304 && !wasLimited;
    const busiestHour = (isGraphql: boolean) => {
      const times = sentAt
        .filter(([request]) => isBilled(request) && (request.route === "/graphql") === isGraphql)
        .map(([, at]) => at);
      return Math.max(...times.map((from) => times.filter((at) => at >= from && at < from + HOUR).length));
    };
    const hasOvertaken = (one, other) =>
      one.key === other.key && one.came >= other.came + 2000 && one.began < other.began && places === 1;
    return {
      failed: results.filter(({ status }) => status === "rejected").length,
      ...useOf(spans, keys, places),
      overtaken: spans.flatMap((one) => spans.filter((other) => hasOvertaken(one, other))).length,
      requestsAJob: github.requests.filter(isBilled).length / jobs,
      restAnHour: busiestHour(false),
      graphqlAnHour: busiestHour(true),
      limited: github.requests.filter(({ wasLimited }) => wasLimited).length,
      slowestReleaseMs: Math.max(...spans.map(({ releaseMs }) => releaseMs)),
    };
  }, seed);
}

/** Of the time for which a place was wanted, `idle` is the share in which it stood empty. */
function useOf(spans, keys: number, places: number) {
  let [overlaps, idleMs, heldMs] = [0, 0, 0];
  for (let key = 0; key < keys; key++) {
    const own = spans.filter((span) => span.key === key);
    const moments = own.flatMap(({ came, began, ended }) => [came, began, ended]).sort((a, b) => a - b);
    moments.slice(0, -1).forEach((at, index) => {
      const holding = own.filter(({ began, ended }) => began <= at && at < ended).length;
      const waiting = own.filter(({ came, began }) => came <= at && at < began).length;
      if (holding > places) overlaps++;
      heldMs += holding * (moments[index + 1] - at);
      idleMs += Math.min(waiting, places - holding) * (moments[index + 1] - at);
    });
  }
  return { overlaps, idle: idleMs / (idleMs + heldMs) };
}

/** For how long a key is idle when it is released just after all its waiters but the last were `"cancelled"` or `"killed"`. */
export function emptiedLine({ waiters, how, seed = 1 }) {
  return virtually(async (clock) => {
    const { startJob } = limitedWorld(clock);
    const lock = await createLocks(startJob()).acquire("k", patient);
    const stops = [];
    let last;
    for (let count = 0; count < waiters; count++) {
      const [options, process, cancel] = [startJob(), {}, new AbortController()];
      last = clock
        .sleep(0, process)
        .then(() => createLocks(options).acquire("k", { ...patient, signal: cancel.signal }));
      last.catch(options.end);
      stops.push(() => (how === "killed" ? ((process.isKilled = true), options.end()) : cancel.abort()));
      await clock.sleep(2000, {});
    }
    await sleep(HOUR / 3);
    for (const stop of stops.slice(0, -1)) stop();
    await lock.release();
    const freedAt = clock.elapsed;
    await last;
    return clock.elapsed - freedAt;
  }, seed);
}

const [SECOND, MINUTE] = [1000, 60_000];
const spaced = (jobs: number, holdMs: number, more = {}) => ({ jobs, arrivalMs: jobs * 3 * SECOND, holdMs, ...more });

export const CROWDS = {
  "One key, 5 jobs of 10 min": spaced(5, 10 * MINUTE),
  "One key, 20 jobs of 5 min": spaced(20, 5 * MINUTE),
  "One key, 50 jobs of 30 s within 5 s": { jobs: 50, arrivalMs: 5 * SECOND, holdMs: 30 * SECOND },
  "One key, 256 jobs of 30 s at once": { jobs: 256, arrivalMs: 400, holdMs: 30 * SECOND },
  "30 keys, 2 jobs of 5 min each": spaced(60, 5 * MINUTE, { keys: 30 }),
  "A key for 10, 30 jobs of 5 min": spaced(30, 5 * MINUTE, { places: 10 }),
  "A pool of 10, 30 jobs of 5 min": spaced(30, 5 * MINUTE, { way: "pool", places: 10 }),
  "50 turns of 30 s within 5 s": { way: "turns", jobs: 50, arrivalMs: 5 * SECOND, holdMs: 30 * SECOND },
  "An environment, 20 jobs of 2 min": spaced(20, 2 * MINUTE, { way: "environment" }),
  "A queue, 20 jobs of 2 min": spaced(20, 2 * MINUTE, { way: "queue" }),
  "One key, 50 jobs of 20 s within 10 s": { jobs: 50, arrivalMs: 10 * SECOND, holdMs: 20 * SECOND },
  "One key, 100 jobs of 30 s within 10 s": { jobs: 100, arrivalMs: 10 * SECOND, holdMs: 30 * SECOND },
  "100 turns of 30 s within 10 s": { way: "turns", jobs: 100, arrivalMs: 10 * SECOND, holdMs: 30 * SECOND },
  "A key for 20, 60 jobs of 5 min": spaced(60, 5 * MINUTE, { places: 20 }),
  "A pool of 10, 30 jobs of 2 min": spaced(30, 2 * MINUTE, { way: "pool", places: 10 }),
  "100 turns of 20 s at once": { way: "turns", jobs: 100, arrivalMs: 400, holdMs: 20 * SECOND },
  "A queue, 40 jobs of 20 s at once": { way: "queue", jobs: 40, arrivalMs: 400, holdMs: 20 * SECOND },
  "A pool of 20, 60 jobs of 5 min": spaced(60, 5 * MINUTE, { way: "pool", places: 20 }),
};
