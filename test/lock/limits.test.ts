import { expect, test } from "vitest";
import { createJobQueue, createLocks, memoryStore } from "../../src/index.js";
import { all, failure } from "../helpers/common.js";
import { sleep, virtually } from "../helpers/virtual-clock.js";

const largest = async (store, branch: string) =>
  Math.max(...(await all(store.log(branch, {}))).map(({ message }) => Buffer.byteLength(message)));

test("100 holders and 300 waiters with 8 KiB messages fit in 64 KiB, one more is refused, and a release fits", () =>
  virtually(async () => {
    const store = memoryStore();
    const context = {
      actor: "github-actions[bot]",
      repository: "some-organisation/some-service",
      runId: 25157971369,
      jobId: 71234567890,
      pullRequest: 12345,
    };
    const locks = createLocks({ store, context, logger: {} });
    const options = { maxHolders: 100, message: "m".repeat(8192), ttl: "1h", heldUntil: "job" };
    const held = [];
    for (let holder = 0; holder < 100; holder++) held.push(await locks.acquire("k", options));
    for (let waiter = 0; waiter < 300; waiter++) {
      void locks.acquire("k", { ...options, wait: "1h" });
      await sleep(1);
    }
    expect((await locks.check("k")).waiters).toHaveLength(300);
    expect((await failure(locks.acquire("k", { ...options, wait: "1h" }), "LOCK_HELD")).message).toContain(
      "full, at 300",
    );
    expect(await held[0].release({ message: "\x01".repeat(8192) })).toBe(true);
    await sleep(1000);
    expect((await locks.check("k")).holders).toHaveLength(100);
    expect(await largest(store, "lock__k")).toBeLessThanOrEqual(64 * 1024);
  }));

test("the 101st re-entrant hold is told the limit and the cure, and the cure works", async () => {
  const locks = createLocks({ store: memoryStore(), logger: {} });
  const options = { owner: "pr:7", reentrant: true };
  for (let push = 0; push < 100; push++) await locks.acquire("k", options);
  expect((await failure(locks.acquire("k", options), "LOCK_HELD")).message).toMatch(
    /^"k" has 100 holds of the owner "pr:7", which is the limit.*unlock the key with "owner".*lock with "ttl"\.$/,
  );
  expect((await failure(locks.acquire("k", { ...options, owner: "pr:8" }), "LOCK_HELD")).message).toContain(
    "is held by",
  );
  await locks.release("k", { owner: "pr:7" });
  await locks.acquire("k", options);
});

test("a record that cannot take another holder says so, and all can still release", async () => {
  const store = memoryStore();
  const locks = createLocks({ store, context: { actor: '"'.repeat(128) }, logger: {} });
  const held = [];
  const fill = async () => {
    for (;;) held.push(await locks.acquire("k", { shared: true, owner: '"'.repeat(128), message: '"'.repeat(8192) }));
  };
  expect((await failure(fill, "INVALID_INPUT")).message).toContain("64 KiB");
  for (const lock of held) expect(await lock.release({ message: "\x01".repeat(8192) })).toBe(true);
  expect(await largest(store, "lock__k")).toBeLessThanOrEqual(64 * 1024);
});

test("a message of 8 KiB is kept whole whatever it is made of, and a longer one is refused", async () => {
  const locks = createLocks({ store: memoryStore() });
  for (const message of ["\x01".repeat(8192), "@a ".repeat(2730), "🔒".repeat(2048)]) {
    await locks.withLock("k", { message }, async () =>
      expect((await locks.check("k")).holders[0].message).toBe(message),
    );
  }
  expect((await failure(locks.acquire("k", { message: "é".repeat(4097) }), "INVALID_INPUT")).message).toContain(
    "at most 8 KiB, but is 8194 bytes",
  );
});

test("a queue takes payloads of 32 KiB whatever they are made of, and 500 jobs", async () => {
  const store = memoryStore();
  const queue = createJobQueue("q", { store });
  const payloads = ['"'.repeat(32_768), "x".repeat(32_768), "\0".repeat(32_768)];
  for (const payload of payloads) await queue.createJob(payload);
  expect((await queue.list()).map(({ payload }) => payload)).toEqual(payloads);
  await failure(queue.createJob("x".repeat(32_769)), "INVALID_INPUT");
  for (let job = 3; job < 500; job++) await queue.createJob();
  expect((await failure(queue.createJob(), "INVALID_INPUT")).message).toContain("full, at 500");
  await queue.finishJob(await queue.startJob(), { message: "\x01".repeat(8192) });
  expect(await largest(store, "queue__q")).toBeLessThanOrEqual(64 * 1024);
});
