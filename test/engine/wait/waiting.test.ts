// Every kind of waiter has a line, and leaves the budget to releases and to other workflows.
import { describe, expect, test } from "vitest";
import { createDeployLocks, createJobQueue } from "../../../src/index.js";
import { contractProblems } from "../../helpers/contract.js";
import { secondaryLimit } from "../../helpers/github.js";
import { failure, room, watch } from "../../helpers/common.js";
import { inWorld } from "../../helpers/in-process.js";
import { RateLimits } from "../../helpers/rate-limits.js";
import { sleep } from "../../helpers/virtual-clock.js";

const MINUTE = 60_000;
const wait = "5h";

/** Each holds one thing while `work` runs. */
const KINDS = {
  key: ({ client }, options, work) => client(options.client).withLock("k", { wait, ...options.call }, work),
  async pool({ client }, options, work) {
    const locks = client(options.client);
    await locks.tryAcquire("a");
    const lock = await locks.acquireAny(["b", "a"], { wait, ...options.call });
    await work();
    await lock.release();
  },
  environment: ({ connection }, options, work) =>
    createDeployLocks({ ...connection(options.client), environments: ["x"] }).withDeployment(
      "x",
      { wait, ...options.call },
      work,
    ),
  async queue({ connection }, options, work) {
    const queue = createJobQueue("q", connection(options.client));
    await queue.createJob();
    const job = await queue.startJob({ wait, ...options.call });
    await work();
    await queue.finishJob(job);
  },
};

describe.each(Object.keys(KINDS))("those who wait for a %s", (kind) => {
  /** Starts a caller as a process of its own, and gives it time to join. */
  async function start(world, work, options = {}) {
    const process = {};
    const jobs = world.repo.jobs.length;
    const done = world.clock.sleep(0, process).then(() => KINDS[kind](world, options, work));
    await sleep(2500);
    const { id } = world.repo.jobs[jobs];
    return { done, kill: () => ((process.isKilled = true), world.repo.endJob(id)) };
  }

  test(
    "are served in order of arrival",
    inWorld(async (world) => {
      const [inside, callers] = [room(), []];
      for (let name = 0; name < 8; name++) callers.push(await start(world, () => inside.visit(name, 30_000)));
      await Promise.all(callers.map(({ done }) => done));
      expect(inside).toMatchObject({ order: [0, 1, 2, 3, 4, 5, 6, 7], most: 1 });
    }),
  );

  test(
    "lose under a minute to a long line whose jobs have all died",
    inWorld(async (world) => {
      const holder = await start(world, () => sleep(10 * MINUTE));
      const doomed = [];
      for (let count = 0; count < 15; count++) doomed.push(await start(world, () => undefined));
      const last = await start(world, () => undefined);
      await sleep(9 * MINUTE);
      for (const { kill } of doomed) kill();
      await holder.done;
      const freedAt = world.clock.elapsed;
      await last.done;
      expect(world.clock.elapsed - freedAt).toBeLessThan(MINUTE);
    }),
  );

  test.each([1, 2, 15])("get in within two minutes if the holder's job dies with the %i ahead of them", (count) =>
    inWorld(async (world) => {
      const call = { heldUntil: "job" };
      const doomed = [];
      while (doomed.length <= count) doomed.push(await start(world, () => sleep(600 * MINUTE), { call }));
      const last = await start(world, () => undefined, { call });
      await sleep(3 * MINUTE);
      for (const { kill } of doomed) kill();
      const diedAt = world.clock.elapsed;
      await last.done;
      expect(world.clock.elapsed - diedAt).toBeLessThan(2 * MINUTE);
    })(),
  );

  test(
    "pass over one who is killed where no job can be seen",
    inWorld(async (world) => {
      const blind = { client: { context: { jobId: "" } }, call: { heldUntil: "released" } };
      const [inside, callers] = [room(), []];
      for (const name of "abc") callers.push(await start(world, () => inside.visit(name, 10_000), blind));
      callers.splice(1, 1)[0].kill();
      await Promise.all(callers.map(({ done }) => done));
      expect([inside.order, world.clock.elapsed < MINUTE]).toEqual([["a", "c"], true]);
    }),
  );
});

test(
  "an environment's line holds up neither its lock's owner nor another environment",
  inWorld(async ({ connection }) => {
    const as = (actor) => createDeployLocks({ ...connection({ actor }), environments: ["x", "y"] });
    await as("ada").lock("x");
    const bob = watch(as("bob").withDeployment("x", { wait }, () => undefined));
    await sleep(2000);
    await as("eve").withDeployment("y", () => undefined);
    await as("ada").withDeployment("x", () => as("ada").lock("x", { reason: "again" }));
    expect(bob.isSettled).toBe(false);
    await as("ada").unlock("x");
    await failure(
      as("eve").withDeployment("x", () => undefined),
      "LOCK_HELD",
    );
    await bob;
  }),
);

describe("a pool", () => {
  const pool = Array.from({ length: 10 }, (_, index) => `vm-${index}`);

  test(
    "costs a waiter one join and one leave, and no request for each key",
    inWorld(async ({ client, github }) => {
      const held = (await client().acquireAll(pool)).locks;
      const waiter = client({ token: "waiter" }).acquireAny(pool, { wait });
      await sleep(5 * MINUTE);
      await held[7].release();
      expect((await waiter).key).toBe("vm-7");
      const own = github.billed.filter(({ token }) => token === "waiter");
      expect([own.filter(({ isWrite }) => isWrite).length, own.length < 10]).toEqual([3, true]);
      expect(own.flatMap(contractProblems)).toEqual([]);
      expect((await client().check("vm-0")).waiters).toEqual([]);
    }),
  );

  test(
    "is not overtaken by a newcomer to it, and does not wait behind another pool",
    inWorld(async ({ client }) => {
      const [, b, c] = (await client().acquireAll(["a", "b", "c"])).locks;
      const first = client().acquireAny(["a", "b"], { wait });
      await sleep(2000);
      const second = client().acquireAny(["a", "c"], { wait });
      await sleep(10 * MINUTE);
      await c.release();
      expect((await second).key).toBe("c");
      await b.release();
      await failure(client().acquireAny(["b", "a"]), "LOCK_HELD");
      expect((await first).key).toBe("b");
    }),
  );

  test(
    "reads only the key that has changed, where there is no GraphQL",
    inWorld(async ({ client, github }) => {
      github.hasGraphql = false;
      const held = (await client().acquireAll(pool)).locks;
      const waiter = client({ token: "waiter" }).acquireAny(pool, { wait });
      await sleep(5 * MINUTE);
      const before = github.requests.length;
      await held[7].release();
      await waiter;
      const reads = github.requests.slice(before).filter(({ token, isWrite }) => token === "waiter" && !isWrite);
      expect(reads.length).toBeLessThan(5);
    }),
  );

  test(
    "takes a free key that comes before a damaged one",
    inWorld(async ({ client, repo }) => {
      repo.append("lock__b", "by hand");
      expect((await client().acquireAny(["a", "b"])).key).toBe("a");
    }),
  );

  test(
    "finds a dead holder of any key, and works without GraphQL",
    inWorld(async ({ client, github }) => {
      github.hasGraphql = false;
      const jobs = pool.map(() => client());
      for (const [index, job] of jobs.entries()) await job.acquire(pool[index], { heldUntil: "job" });
      jobs[8].end();
      expect((await client().acquireAny(pool)).key).toBe("vm-8");
      jobs[5].end();
      expect((await client().acquireAny(pool, { wait: "10m" })).key).toBe("vm-5");
    }),
  );
});

describe("under a token's limits", () => {
  test(
    "one who has met a limit in a short line still wakes when the turns get short",
    inWorld(async ({ client, github, clock }) => {
      const holdsMs = [4 * MINUTE, 4 * MINUTE, ...Array(8).fill(1000)];
      const ahead = [];
      for (const holdMs of holdsMs) {
        const job = client();
        ahead.push(job.withLock("k", { wait }, () => sleep(holdMs)).then(job.end));
        await sleep(2500);
      }
      await sleep(4 * MINUTE);
      github.failNext(({ token }) => token === "last", { reply: secondaryLimit(2) });
      const last = client({ token: "last" }).acquire("k", { wait });
      await Promise.all(ahead);
      const freedAt = clock.elapsed;
      await last;
      expect(clock.elapsed - freedAt).toBeLessThan(MINUTE);
    }),
  );

  test.each(["rest", "graphql"])("with the %s budget spent by others, a key still changes hands", (api) =>
    inWorld(async ({ client, github, clock }) => {
      github.limits = new RateLimits();
      const lock = await client().acquire("k");
      const waiter = client().acquire("k", { wait });
      await sleep(2000);
      github.limits.spend(api, 1000, github.now());
      expect(await lock.release()).toBe(true);
      expect(await (await waiter).release()).toBe(true);
      expect(clock.elapsed).toBeLessThan(MINUTE);
    })(),
  );

  test(
    "waiters leave the last of both budgets alone, whatever their pollInterval",
    inWorld(async ({ client, github, repo, clock }) => {
      const limits = (github.limits = new RateLimits());
      const lock = await client().acquire("k");
      for (const api of ["rest", "graphql"]) limits.spend(api, 600, github.now());
      const waiters = [];
      for (let count = 0; count < 5; count++) {
        waiters.push(client().withLock("k", { wait, pollInterval: "2s" }, () => undefined));
        await sleep(2000);
      }
      // Every look is billed.
      while (clock.elapsed < 50 * MINUTE)
        await sleep(repo.append("lock__k", repo.heads.get("lock__k").message) && 5000);
      for (const api of ["rest", "graphql"])
        expect(Number(limits.headers(api)["x-ratelimit-remaining"])).toBeGreaterThan(150);
      await lock.release();
      await Promise.all(waiters);
      expect(github.requests.filter(({ wasLimited }) => wasLimited)).toEqual([]);
    }),
  );

  test(
    "sixty waiters who are cancelled at once leave a release the writes that it needs",
    inWorld(async ({ client, github }) => {
      github.limits = new RateLimits();
      const [lock, cancels, waiters] = [await client().acquire("k"), [], []];
      for (let count = 0; count < 60; count++) {
        cancels.push(new AbortController());
        waiters.push(
          client()
            .acquire("k", { wait, signal: cancels[count].signal })
            .catch(() => undefined),
        );
        await sleep(3000);
      }
      await sleep(2 * MINUTE);
      for (const cancel of cancels) cancel.abort();
      await Promise.all(waiters);
      await lock.release();
      expect(github.requests.filter(({ wasLimited }) => wasLimited)).toEqual([]);
    }),
  );

  test(
    "short turns that use up a minute's writes are slowed, and a release waits for no more than that minute",
    inWorld(async ({ client, clock, github }) => {
      github.limits = new RateLimits();
      const releasesMs = [];
      const work = async (_, index) => {
        await sleep(index * 700);
        const locks = client();
        for (let round = 0; round < 6; round++) {
          const doneAt = await locks.withLock("k", { wait }, () => sleep(200).then(() => clock.elapsed));
          releasesMs.push(clock.elapsed - doneAt);
        }
      };
      await Promise.all(Array.from({ length: 8 }, work));
      expect(github.requests.some(({ wasLimited }) => wasLimited)).toBe(true);
      expect([releasesMs.length, Math.max(...releasesMs) < 62_000]).toEqual([48, true]);
    }),
  );
});

test(
  "one of several holders reads before it releases, and so loses no race to what happened meanwhile",
  inWorld(async ({ client, github }) => {
    await client().acquire("k", { maxHolders: 3 });
    const lock = await client({ token: "second" }).acquire("k", { maxHolders: 3 });
    await client().acquire("k", { maxHolders: 3 });
    const before = github.requests.length;
    await lock.release();
    expect(github.requests.slice(before).map(({ isWrite }) => Boolean(isWrite))).toEqual([false, true]);
  }),
);

test(
  "a waiter that loses a race to join tries again after a delay, and keeps its place",
  inWorld(async ({ client, github, repo }) => {
    github.limits = new RateLimits();
    await client().acquire("k");
    const enqueue = (actor) => void client({ actor, token: actor }).tryAcquire("k", { wait: "2m" });
    for (const actor of "abcd") await sleep(enqueue(actor) ?? 3000);
    github.fault = ({ token, isWrite }) => {
      if (token !== "e" || !isWrite) return;
      repo.append("lock__k", repo.heads.get("lock__k").message);
      github.fault = () => undefined;
    };
    const line = async () => (await client().check("k")).waiters.map(({ actor }) => actor).join("");
    for (const actor of "ef") await sleep(enqueue(actor) ?? 2000);
    expect(await line()).toBe("abcdf");
    await sleep(MINUTE);
    expect(await line()).toBe("abcdef");
  }),
);
