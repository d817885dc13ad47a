import { expect, test } from "vitest";
import { events, failure, room } from "../../helpers/common.js";
import { inWorld } from "../../helpers/in-process.js";
import { sleep } from "../../helpers/virtual-clock.js";

/** Starts a waiter as a process of its own, and gives it time to join. */
async function enqueue({ client, clock }, inside, name, options = {}, holdMs = 1000) {
  const process = {};
  const done = clock
    .sleep(0, process)
    .then(() =>
      client({ actor: String(name) }).withLock("k", { wait: "5h", ...options }, () => inside.visit(name, holdMs)),
    );
  await sleep(1500);
  return { done, kill: () => (process.isKilled = true) };
}

test(
  "waiters are served by priority, then in order of arrival",
  inWorld(async (world) => {
    const [lock, inside, waiters] = [await world.client().acquire("k"), room(), []];
    for (const [name, priority] of Object.entries({ a: 0, b: -1, c: 0, d: 5, e: 5 }))
      waiters.push(await enqueue(world, inside, name, { priority }));
    expect((await world.client().check("k")).waiters.map(({ actor }) => actor)).toEqual([..."deacb"]);
    await lock.release();
    await Promise.all(waiters.map(({ done }) => done));
    expect(inside).toMatchObject({ order: [..."deacb"], most: 1 });
  }),
);

test(
  "a waiter that is asleep far back keeps its turn when the line suddenly moves fast",
  inWorld(async (world) => {
    const [lock, inside, waiters] = [await world.client().acquire("k"), room(), []];
    for (let name = 0; name < 20; name++) waiters.push(await enqueue(world, inside, name, {}, 0));
    await sleep(3_600_000);
    await lock.release();
    await Promise.all(waiters.map(({ done }) => done));
    expect(inside.order).toEqual([...Array(20).keys()]);
  }),
);

test(
  "a caller who does not wait does not overtake, until a killed waiter's grace is up",
  inWorld(async (world) => {
    const lock = await world.client().acquire("k");
    (await enqueue(world, room(), "dead")).kill();
    await sleep(600_000);
    await lock.release();
    await sleep(8000);
    expect((await failure(world.client().acquire("k"), "LOCK_HELD")).message).toContain("others in line come first");
    await sleep(4000);
    expect((await world.client().check("k")).waiters).toEqual([]);
    await world.client().acquire("k");
  }),
);

test(
  "killed waiters are passed over, and those behind them stay in order",
  inWorld(async (world) => {
    const [lock, inside, waiters] = [await world.client().acquire("k"), room(), []];
    for (const name of "abcde") waiters.push(await enqueue(world, inside, name));
    for (const dead of waiters.splice(0, 2)) dead.kill();
    await lock.release();
    const freedAt = world.clock.elapsed;
    await waiters[0].done;
    expect(world.clock.elapsed - freedAt).toBeLessThan(20_000);
    await Promise.all(waiters.map(({ done }) => done));
    expect(inside.order).toEqual([..."cde"]);
  }),
);

test(
  "a waiter that times out or is cancelled leaves at once",
  inWorld(async ({ client, clock }) => {
    const locks = client();
    await locks.acquire("k");
    const startedAt = clock.elapsed;
    expect((await failure(locks.acquire("k", { wait: "30s" }), "LOCK_TIMEOUT")).holders).toHaveLength(1);
    expect(clock.elapsed - startedAt).toBeLessThan(31_000);
    const controller = new AbortController();
    setTimeout(() => controller.abort("enough"), 5000);
    await expect(locks.acquire("k", { wait: "1h", signal: controller.signal })).rejects.toBe("enough");
    await expect(locks.acquire("other", { signal: controller.signal })).rejects.toBe("enough");
    expect(await events(locks, "k")).toEqual(["lock", "wait", "leave", "wait", "leave"]);
  }),
);

test(
  "twenty waiters that time out at the same moment hold nobody up",
  inWorld(async ({ client, clock }) => {
    const [lock, waiters] = [await client().acquire("k"), []];
    for (let count = 0; count < 20; count++) {
      waiters.push(client().tryAcquire("k", { wait: 60_000 - clock.elapsed }));
      await sleep(1000);
    }
    await Promise.all(waiters);
    await lock.release();
    await client().acquire("k");
  }),
);

test(
  "a killed writer stops later readers only for as long as it meant to wait",
  inWorld(async (world) => {
    await world.client().acquire("k", { shared: true });
    (await enqueue(world, room(), "dead", { wait: "1m" })).kill();
    await world.client().acquire("k", { shared: true, wait: "70s" });
    expect(world.clock.elapsed).toBeGreaterThan(60_000);
  }),
);

test(
  "a waiter is told of the holder and its place when they change, and only then",
  inWorld(async (world) => {
    const [lock, told] = [await world.client({ context: { runId: 77 } }).acquire("k", { message: "v1" }), []];
    const first = await enqueue(world, room(), "bob", {}, 60_000);
    const second = await enqueue(world, room(), "eve", {
      onWait: ({ holders, place }) => holders[0] && told.push([holders[0].actor, place]),
    });
    await sleep(60_000);
    await lock.release();
    await Promise.all([first.done, second.done]);
    expect(told).toEqual([
      ["ada", 2],
      ["bob", 1],
    ]);
    expect(world.log[1]).toBe(
      'Waiting for "k", place 1 in line. Held by ada since 2026-05-01T10:00:00Z (https://github.com/acme/shop/actions/runs/77): v1',
    );
  }),
);

test(
  "pollInterval bounds the pause at any place, and an unchanged look is free",
  inWorld(async (world) => {
    await world.client().acquire("k");
    for (const name of "abc") await enqueue(world, room(), name);
    await world.client({ token: "last" }).tryAcquire("k", { wait: "60s", pollInterval: "2s" });
    const own = world.github.requests.filter(({ token }) => token === "last");
    expect(own.filter(({ status }) => status === 304).length).toBeGreaterThanOrEqual(26);
    expect(own.filter(({ status }) => status !== 304).length).toBeLessThanOrEqual(5);
  }),
);

test(
  "the short interval of a quiet key does not hold while others join behind, since those looks are billed",
  inWorld(async (world) => {
    await world.client().acquire("k");
    for (const name of "abcdef") await enqueue(world, room(), name);
    const waiter = world
      .client({ token: "own" })
      .tryAcquire("k", { wait: "30s", pollInterval: "10s", quietPollInterval: "1s" });
    for (let name = 0; name < 18; name++) await enqueue(world, room(), name);
    const looks = world.github.requests.filter(
      ({ token, isWrite, status }) => token === "own" && !isWrite && status !== 304,
    );
    expect(looks.length).toBeLessThanOrEqual(5);
    await waiter;
  }),
);

test(
  "maxHolders lets six in at once, and refuses another number",
  inWorld(async ({ client }) => {
    const inside = room();
    const all = Promise.all(
      Array.from({ length: 14 }, () =>
        client().withLock("k", { maxHolders: 6, wait: "1h" }, () => inside.visit("", 60_000)),
      ),
    );
    await sleep(30_000);
    expect((await failure(client().acquire("k", { wait: "1h" }), "INVALID_INPUT")).message).toContain(
      '"maxHolders" 6, not 1',
    );
    await all;
    expect(inside.most).toBe(6);
  }),
);

test(
  "a killed waiter does not keep a busy semaphore's place for ever",
  inWorld(async (world) => {
    const options = { maxHolders: 2 };
    const held = [await world.client().acquire("k", options), await world.client().acquire("k", options)];
    (await enqueue(world, room(), "dead", options)).kill();
    for (const lock of held) await lock.release();
    for (let round = 0; round < 8; round++) await world.client().withLock("k", options, () => sleep(2000));
    await world.client().acquire("k", options);
    await world.client().acquire("k", options);
    expect((await world.client().check("k")).waiters).toEqual([]);
  }),
);

test(
  "readers share, and a waiting writer stops later readers",
  inWorld(async (world) => {
    const inside = room();
    const readers = [
      await world.client().acquire("k", { shared: true }),
      await world.client().acquire("k", { shared: true }),
    ];
    const waiters = [await enqueue(world, inside, "writer")];
    await failure(world.client().acquire("k", { shared: true }), "LOCK_HELD");
    for (const name of ["reader", "reader"]) waiters.push(await enqueue(world, inside, name, { shared: true }, 30_000));
    await sleep(120_000);
    expect(inside.order).toEqual([]);
    for (const reader of readers) await reader.release();
    await Promise.all(waiters.map(({ done }) => done));
    expect(inside).toMatchObject({ order: ["writer", "reader", "reader"], most: 2 });
  }),
);

test(
  "an owner re-enters past the line only if it asks to, and an inner release leaves the outer hold",
  inWorld(async (world) => {
    const { client } = world;
    const outer = await client().acquire("k", { owner: "pr:12" });
    const waiter = await enqueue(world, room(), "bob");
    await failure(client().acquire("k", { owner: "pr:12" }), "LOCK_HELD");
    await failure(client().acquire("k", { owner: "pr:13", reentrant: true }), "LOCK_HELD");
    await client().withLock("k", { owner: "pr:12", reentrant: true }, () => undefined);
    await client().assertHeld("k", outer.id);
    await client().acquire("k", { owner: "pr:12", reentrant: true });
    expect(await client().release("k", { owner: "pr:12" })).toBe(true);
    await waiter.done;
  }),
);

test(
  "an ordinal is refused once a higher one has held the key, even while it waits",
  inWorld(async (world) => {
    const lock = await world.client().acquire("k", { ordinal: 1 });
    const [newer, older] = [
      await enqueue(world, room(), "3", { ordinal: 3 }),
      await enqueue(world, room(), "2", { ordinal: 2 }),
    ];
    await lock.release();
    await failure(older.done, "SUPERSEDED");
    await newer.done;
    await (await world.client().acquire("k", { ordinal: 3 })).release({ removeKey: true });
    await failure(world.client().acquire("k", { ordinal: 2 }), "SUPERSEDED");
  }),
);

test(
  "acquireAll never deadlocks, whatever the order of keys",
  inWorld(async ({ client }) => {
    const inside = room();
    const orders = ["abc", "cba", "bac", "cab", "acb", "bcaa"];
    await Promise.all(
      orders.map(async (order) => {
        const group = await client().acquireAll([...order], { wait: "1h" });
        await inside.visit(group.locks.map(({ key }) => key).join(""));
        await group.release();
      }),
    );
    expect([inside.most, inside.order.sort()]).toEqual([1, ["abc", "acb", "bac", "bca", "cab", "cba"]]);
  }),
);

test(
  "acquireAll keeps its first key alive while it waits, and holds nothing if it fails",
  inWorld(async ({ client }) => {
    await client().acquire("b");
    const failed = failure(client().acquireAll(["b", "a"], { wait: "1m", ttl: "5s" }), "LOCK_TIMEOUT");
    await sleep(50_000);
    expect((await client().check("a")).locked).toBe(true);
    expect((await failed).key).toBe("b");
    expect((await client().check("a")).locked).toBe(false);
  }),
);

test(
  "acquireAny takes a free key with no line, or the first to come free, and leaves the other lines",
  inWorld(async ({ client }) => {
    const pool = ["vm-1", "vm-2"];
    const [first, second] = [
      await client().acquireAny(pool, { wait: "1m" }),
      await client().acquireAny(pool, { wait: "1m" }),
    ];
    expect([first.key, second.key, await events(client(), "vm-1")]).toEqual([...pool, ["lock"]]);
    expect((await failure(client().acquireAny(pool), "LOCK_HELD")).holders).toHaveLength(2);
    void sleep(10_000).then(() => second.release());
    expect((await client().acquireAny(pool, { wait: "1m" })).key).toBe("vm-2");
    expect((await client().check("vm-1")).waiters).toEqual([]);
  }),
);
