// Work succeeded only if it ran to its end, nobody told it to stop, and its hold lasted that long.
import { describe, expect, test } from "vitest";
import { createDeployLocks, createJobQueue, createLocks, createSequence } from "../../../src/index.js";
import { failure } from "../../helpers/common.js";
import { BAD_GATEWAY, secondaryLimit } from "../../helpers/github.js";
import { inWorld } from "../../helpers/in-process.js";
import { jobSteps } from "../../helpers/job-steps.js";
import { sleep } from "../../helpers/virtual-clock.js";

const SUCCESS = { jobStatus: "success" };
const warningsIn = (log: string[]) => log.filter((line) => line.startsWith("warning"));
const untilAborted = (signal: AbortSignal) => new Promise((resolve) => signal.addEventListener("abort", resolve));

/** Fails every request for `ms`, or those of one token. */
function disrupt({ github, clock }, ms: number, how = "outage", only?: string) {
  const until = clock.elapsed + ms;
  const reply = () => (how === "outage" ? BAD_GATEWAY : secondaryLimit(Math.ceil((until - clock.elapsed) / 1000)));
  github.fault = ({ token }) => (clock.elapsed < until && token === (only ?? token) ? { reply: reply() } : undefined);
}

describe("a queue's job", () => {
  const statesOf = async (queue) => (await queue.list({ all: true })).map(({ state }) => state);

  test(
    "is run again if its worker lost its hold, though the callback returned",
    inWorld(async (world) => {
      const queue = createJobQueue("q", world.connection());
      await queue.createJob();
      let runs = 0;
      const run = async (_, signal) => {
        if (++runs > 1) return;
        disrupt(world, 57_000);
        await untilAborted(signal);
      };
      expect([await queue.work(run, { ttl: "1m" }), runs]).toEqual([{ finished: 1, failed: 0 }, 2]);
    }),
  );

  test(
    "whose worker loses its hold every time is not repeated for ever",
    inWorld(async ({ connection, clock }) => {
      const queue = createJobQueue("q", connection());
      await queue.createJob();
      let runs = 0;
      const block = () => void (runs++, (clock.elapsed += 360_000));
      expect((await failure(queue.work(block, { ttl: "5m" }), "LOCK_LOST")).message).toMatch(/twice lost.*"ttl"/);
      expect([runs, await statesOf(queue)]).toEqual([2, ["pending"]]);
    }),
  );

  test(
    "that is finished after its claim has lapsed gets a warning",
    inWorld(async ({ connection, log }) => {
      const queue = createJobQueue("q", connection());
      await queue.createJob();
      const job = await queue.startJob({ ttl: "1m" });
      await sleep(600_000);
      await queue.finishJob(job);
      expect([await statesOf(queue), warningsIn(log)]).toEqual([["finished"], [expect.stringContaining("had lapsed")]]);
    }),
  );

  test(
    "that succeeded is finished through an outage of 45 s, and runs once",
    inWorld(async (world) => {
      const queue = createJobQueue("q", world.connection());
      for (const payload of "ab") await queue.createJob(payload);
      const job = await queue.startJob();
      disrupt(world, 45_000);
      await queue.finishJob(job);
      expect(await queue.work(() => disrupt(world, 45_000))).toEqual({ finished: 1, failed: 0 });
      expect(await statesOf(queue)).toEqual(["finished", "finished"]);
    }),
  );

  test(
    "goes back to the queue if its worker was stopped, though the callback returned",
    inWorld(async ({ connection }) => {
      const [queue, stop] = [createJobQueue("q", connection()), new AbortController()];
      await queue.createJob();
      await expect(queue.work(() => stop.abort("stopped"), { signal: stop.signal })).rejects.toBe("stopped");
      expect(await statesOf(queue)).toEqual(["pending"]);
    }),
  );
});

describe("a deployment", () => {
  const environments = ["staging", "production"];
  const deploysOf = ({ connection }, options = {}) => createDeployLocks(connection({ environments, ...options }));
  const commit = (letter: string) => ({ sha: letter.repeat(40), record: true });
  const recordsIn = ({ repo }) =>
    repo.deployments.map(({ environment, sha, statuses }) => `${environment} ${sha[0]} ${statuses[0]?.state}`);

  test(
    "that was told to stop is no success, though it returned",
    inWorld(async (world) => {
      const stop = new AbortController();
      await deploysOf(world).withDeployment("staging", { ...commit("a"), signal: stop.signal }, () => stop.abort());
      expect(recordsIn(world)).toEqual(["staging a failure"]);
      expect(warningsIn(world.log)).toEqual([expect.stringContaining("was told to stop")]);
    }),
  );

  test(
    "that was forced out is no success in its post step, though reads still show its hold",
    inWorld(async (world) => {
      const options = world.connection({ environments });
      const main = jobSteps()(() => createDeployLocks(options));
      await main.startDeployment("staging", commit("a"));
      await sleep(10_000);
      await deploysOf(world).unlock("staging", { force: true });
      await deploysOf(world).withDeployment("staging", commit("b"), () => undefined);
      world.github.lagMs = () => 3000;
      expect(await main.post().postUnlock(SUCCESS)).toBe(false);
      expect(recordsIn(world)).toEqual(["staging b success", "staging a error"]);
      expect(warningsIn(world.log)).toEqual([expect.stringContaining('The hold on "staging" was lost')]);
    }),
  );

  test.each([
    ["outage", 25_000],
    ["outage", 45_000],
    ["rate limit", 30_000],
    ["rate limit", 1_800_000],
  ])("that succeeded is recorded so through an %s of %i ms", (how, ms) =>
    inWorld(async (world) => {
      await deploysOf(world).withDeployment("staging", commit("a"), () => disrupt(world, ms, how));
      expect(recordsIn(world)).toEqual(["staging a success"]);
    })(),
  );

  test(
    "that succeeded is recorded so if its ttl passes only afterwards",
    inWorld(async (world) => {
      const options = { ...commit("a"), ttl: "1m" };
      await deploysOf(world).withDeployment("staging", options, () => disrupt(world, 120_000, "rate limit"));
      expect(recordsIn(world)).toEqual(["staging a success"]);
    }),
  );

  test(
    "whose success could be recorded only after a later deployment does not become the active one",
    inWorld(async (world) => {
      const work = () => disrupt(world, 120_000, "rate limit", "first");
      const first = deploysOf(world, { token: "first" }).withDeployment("staging", { ...commit("a"), ttl: "1m" }, work);
      await sleep(5000);
      await deploysOf(world).withDeployment("staging", { ...commit("b"), wait: "5m" }, () => undefined);
      await first;
      expect(recordsIn(world)).toEqual(["staging b success", "staging a undefined"]);
      expect(warningsIn(world.log).join()).toContain("succeeded, but is not recorded");
    }),
  );

  test.each(["/deployments", "/statuses"])(
    "whose write to %s is held up past a later deployment stays inactive",
    (path) =>
      inWorld(async (world) => {
        world.github.failNext(({ route }) => route.endsWith(path), { reply: secondaryLimit(600) });
        const first = deploysOf(world).withDeployment("staging", commit("a"), () => undefined);
        await sleep(10_000);
        await deploysOf(world).unlock("staging", { force: true });
        await deploysOf(world).withDeployment("staging", commit("b"), () => undefined);
        await first;
        expect(recordsIn(world).sort()).toEqual(["staging a undefined", "staging b success"]);
      })(),
  );

  test(
    "that was forced out is no success, though an outage delays the check of its hold",
    inWorld(async (world) => {
      const work = async () => {
        await deploysOf(world).unlock("staging", { force: true });
        disrupt(world, 50_000);
      };
      await failure(deploysOf(world).withDeployment("staging", commit("a"), work), "LOCK_LOST");
      expect(recordsIn(world)).toEqual(["staging a error"]);
    }),
  );

  test(
    "that a later step finishes lets the same job go on to the next environment",
    inWorld(async (world) => {
      const [options, step] = [world.connection({ environments, order: environments }), jobSteps()];
      const next = () => step(() => createDeployLocks(options));
      const staging = next();
      await staging.startDeployment("staging", commit("a"));
      const refusal = await failure(next().startDeployment("production", commit("a")), "OUT_OF_ORDER");
      expect(refusal.message).toMatch(/own deployment to "staging".*finishDeployment/);

      expect(await next().finishDeployment("staging", SUCCESS)).toBe(true);
      const production = next();
      await production.startDeployment("production", commit("a"));
      for (const main of [production, staging]) await main.post().postUnlock({ jobStatus: "failure" });
      expect([recordsIn(world), warningsIn(world.log)]).toEqual([["staging a success", "production a failure"], []]);

      expect(await next().finishDeployment("staging", SUCCESS)).toBe(false);
      expect(world.log.at(-1)).toContain('no deployment of "staging" to finish');
    }),
  );
});

describe("a lost hold", () => {
  test.each([
    ["forced it open", ({ client }) => client({ actor: "bob" }).release("k", { force: true })],
    ["its ttl ran out", () => sleep(70_000)],
  ])("is told to a release by id: %s", (cause, lose) =>
    inWorld(async (world) => {
      const { id } = await world.client().acquire("k", { ttl: "1m" });
      await lose(world);
      await world.client({ actor: "eve" }).acquire("k");
      expect(await world.client().release("k", { id })).toBe(false);
      expect(warningsIn(world.log)).toEqual([expect.stringMatching(`was lost at .*${cause}.*then taken by eve`)]);
    })(),
  );

  test(
    "is not suspected by a second release by id, or by one of an id that never held",
    inWorld(async ({ client, log }) => {
      const { id } = await client().acquire("k");
      await client().release("k", { id });
      await client().acquire("k");
      for (const each of [id, "unknown"]) expect(await client().release("k", { id: each })).toBe(false);
      expect(warningsIn(log)).toEqual([]);
    }),
  );

  test(
    "is told by the post step if the ttl passed during the job",
    inWorld(async ({ connection, log }) => {
      const options = connection();
      const main = jobSteps()(() => createLocks(options));
      await main.acquire("k", { ttl: "1m", postUnlock: true });
      await sleep(120_000);
      expect(await main.post().postUnlock()).toEqual([]);
      expect(warningsIn(log)).toEqual([expect.stringContaining("its ttl ran out. Nobody has taken it since.")]);
    }),
  );

  test(
    "aborts its signal within a second of the machine's waking",
    inWorld(async ({ client, clock }) => {
      // While a machine sleeps, only its wall clock goes on.
      const machine = { skewMs: 0 };
      await clock.sleep(0, machine);
      const { signal } = await client().acquire("k", { ttl: "1h" });
      await clock.sleep(5000, machine);
      machine.skewMs = 3_600_000;
      await clock.sleep(1001, machine);
      expect(signal.reason?.code).toBe("LOCK_LOST");
    }),
  );
});

describe("a turn", () => {
  const statesOf = async (sequence) => (await sequence.status()).turns.map(({ state }) => state).join();
  /** A job of run 7. Each call of the result is one more step of it. */
  function job({ connection }, context = {}) {
    const [options, step] = [connection({ context: { runId: 7, ...context } }), jobSteps()];
    return () => step(() => createSequence("s", options));
  }

  test.each([{}, { jobId: "" }])("that another job is running is refused, and stays that job's: %j", (context) =>
    inWorld(async (world) => {
      const [first, second] = [job(world, context), job(world, context)];
      await first().init("a,b");
      await first().wait("a");
      await first().wait("a");
      expect((await failure(second().wait("a"), "INVALID_INPUT")).message).toContain("Another job is running");
      const action = second();
      await failure(action.startTurn("a"), "INVALID_INPUT");
      await action.post().postUnlock({ jobStatus: "failure" });
      expect([await statesOf(first()), warningsIn(world.log)]).toEqual(["running,pending", []]);

      await first().continue("a");
      await second().wait("a");
      expect(world.log.at(-1)).toContain("was taken before, so nothing was waited for");
    })(),
  );

  test(
    "that another job ends gets a warning, since its own job may still be at work",
    inWorld(async (world) => {
      const first = job(world)();
      await first.init("a,b");
      await first.wait("a");
      expect(await job(world)().continue("a")).toBe(true);
      expect(warningsIn(world.log)).toEqual([expect.stringContaining("Another job was running")]);
    }),
  );

  test.each(["continue", "skip", "fail"])("that another job ends with %s is told by its own post step", (verb) =>
    inWorld(async (world) => {
      const main = job(world)();
      await main.init("a,b");
      await main.startTurn("a");
      await job(world)()[verb]("a");
      await main.post().postUnlock(SUCCESS);
      expect(world.log.at(-1)).toMatch(/^warning: The hold on "s" was lost at .*ada released it/);
    })(),
  );

  test(
    "that succeeded is done through an outage of 45 s",
    inWorld(async (world) => {
      const [first, second] = [job(world)(), job(world)()];
      await first.init("a,b");
      await first.wait("a");
      disrupt(world, 45_000);
      await first.continue("a");
      await second.startTurn("b");
      disrupt(world, 45_000);
      await second.post().postUnlock(SUCCESS);
      expect(await statesOf(first)).toBe("done,done");
    }),
  );

  test(
    "that two jobs wait for goes to one of them, and costs each one write to join",
    inWorld(async (world) => {
      const sequence = job(world)();
      await sequence.init("a,b");
      const waits = Promise.allSettled([job(world)().wait("b"), job(world)().wait("b")]);
      await sleep(10_000);
      const writes = world.github.writes.length;
      await sleep(60_000);
      expect(world.github.writes.length).toBe(writes);
      await sequence.skip("a");
      expect((await waits).map(({ status }) => status).sort()).toEqual(["fulfilled", "rejected"]);
    }),
  );

  test.each([
    ["fail", "failed"],
    ["skip", "skipped"],
  ])("that its job has ended with %s stays so, though the job is green", (verb, state) =>
    inWorld(async (world) => {
      const step = job(world);
      const main = step();
      await main.init("a,b");
      await main.startTurn("a");
      await step()[verb]("a");
      await main.post().postUnlock(SUCCESS);
      expect([await statesOf(main), warningsIn(world.log)]).toEqual([`${state},pending`, []]);
    })(),
  );

  test(
    "that a re-run takes out of order warns both legs",
    inWorld(async (world) => {
      const take = async (id: string, runAttempt: number) => {
        const sequence = job(world, { runAttempt })();
        await sequence.init("a,b");
        await sequence.wait(id);
        await sequence.continue(id);
      };
      for (const [id, attempt] of ["a1", "b1", "a2", "b2"]) await take(id, Number(attempt));
      expect(warningsIn(world.log)).toEqual([]);
      for (const id of "ba") await take(id, 3);
      expect(warningsIn(world.log)).toEqual([
        expect.stringContaining('"b" may run out of order in "s": it has not waited for "a"'),
        expect.stringContaining('"a" runs out of order in "s": "b" went first'),
      ]);
    }),
  );
});
