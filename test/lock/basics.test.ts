import { expect, test } from "vitest";
import { events, failure, inMemory } from "../helpers/common.js";
import { inWorld } from "../helpers/in-process.js";
import { jsonOf, lockActionMessage } from "../helpers/repository.js";
import { sleep, virtually } from "../helpers/virtual-clock.js";

test("a held key is refused, even to the same login, and says who holds it", async () => {
  const client = inMemory();
  const lock = await client().acquire("k", { message: "v1.4" });
  const error = await failure(client().acquire("k"), "LOCK_HELD");
  expect(error).toMatchObject({
    key: "k",
    holders: [{ actor: "ada", message: "v1.4", id: lock.id, acquiredAt: expect.any(Date) }],
  });
  expect(await client().tryAcquire("k")).toBeUndefined();
  expect([await lock.release(), await lock.release()]).toEqual([true, false]);
  expect(await client().check("k")).toEqual({ key: "k", locked: false, holders: [], waiters: [] });
});

test("a release ends only the hold that it names", async () => {
  const locks = inMemory()();
  const first = await locks.acquire("k");
  expect(await locks.release("k", { force: true })).toBe(true);
  const second = await locks.acquire("k", { owner: "me" });
  expect([
    await first.release(),
    await locks.release("k", { id: first.id }),
    await locks.release("k", { owner: "you" }),
  ]).toEqual([false, false, false]);
  await locks.assertHeld("k", second.id);
  expect((await failure(locks.assertHeld("k", first.id), "NOT_HOLDER")).holders).toHaveLength(1);
});

test("forcing a free or missing key writes nothing", async () => {
  const locks = inMemory()();
  expect(await locks.release("k", { force: true })).toBe(false);
  expect(await locks.list()).toEqual([]);
});

test("await using releases", async () => {
  const locks = inMemory()();
  await (await locks.acquire("a"))[Symbol.asyncDispose]();
  await (await locks.acquireAll(["a", "b"]))[Symbol.asyncDispose]();
  expect((await locks.list()).map(({ locked }) => locked)).toEqual([false, false]);
});

test("withLock gives the callback's result or its error, and releases either way", async () => {
  const locks = inMemory()();
  expect(await locks.withLock("k", ({ key }) => key)).toBe("k");
  await expect(locks.withLock("k", {}, () => Promise.reject("mine"))).rejects.toBe("mine");
  expect(await locks.withLock("k", (lock) => lock.release())).toBe(true);
  expect((await locks.check("k")).locked).toBe(false);
});

test("withLock says LOCK_LOST if its hold was forced open meanwhile", async () => {
  const locks = inMemory()();
  await failure(
    locks.withLock("k", () => locks.release("k", { force: true })),
    "LOCK_LOST",
  );
});

test("waitUntilFree returns once the key is free, takes nothing, and times out", () =>
  virtually(async () => {
    const locks = inMemory()();
    const lock = await locks.acquire("k");
    expect((await failure(locks.waitUntilFree("k", { wait: "5m" }), "LOCK_TIMEOUT")).holders).toHaveLength(1);
    void sleep(60_000).then(() => lock.release());
    expect((await locks.waitUntilFree("k")).locked).toBe(false);
    expect(await events(locks, "k")).toEqual(["lock", "unlock"]);
  }));

test(
  "the record is lock-action's, and describes the holder whoever wrote last",
  inWorld(async ({ client, repo }) => {
    const message = `v1.4\n${"long ".repeat(100)}`;
    const lock = await client({ context: { runId: 9, pullRequest: 7 } }).acquire("k", { message });
    const outer = {
      message,
      state: "lock",
      actor: "ada",
      github_actions_workflow_run_url: "https://github.com/acme/shop/actions/runs/9?pr=7",
      pull_request_number: 7,
    };
    expect(repo.heads.get("lock__k").message).toMatch(/^lock by ada: v1\.4 long .*\n+\{\n {2}"message"/);
    await client({ actor: "bob" }).tryAcquire("k", { wait: "2s" });
    expect(jsonOf(repo.heads.get("lock__k"))).toMatchObject({
      ...outer,
      branch_lock: { version: 1, change: { event: "leave" } },
    });
    await lock.release({ message: "done" });
    expect(jsonOf(repo.heads.get("lock__k"))).toMatchObject({ state: "unlock", message: "done" });
  }),
);

test(
  "nothing is written while lock-action holds the key, and it is never taken from it",
  inWorld(async ({ client, repo }) => {
    const held = repo.append("lock__k", lockActionMessage("lock", { message: "two\n{\nlines" }));
    const error = await failure(client().acquire("k", { wait: "1h", maxHolders: 3 }), "LOCK_TIMEOUT");
    expect(error.holders).toEqual([
      {
        actor: "lee",
        message: "two\n{\nlines",
        acquiredAt: new Date(held.date),
        runUrl: expect.stringMatching(/runs\/1$/),
      },
    ]);
    expect(await client().release("k", { id: "abc" })).toBe(false);
    expect(repo.heads.get("lock__k")).toBe(held);
    expect(await client().release("k", { force: true })).toBe(true);
  }),
);

test(
  "tokens and ordinals carry across 250 commits of lock-action's",
  inWorld(async ({ client, repo }) => {
    const first = await client().acquire("k", { ordinal: 5 });
    for (let commit = 0; commit <= 250; commit++)
      repo.append("lock__k", lockActionMessage(commit % 2 ? "lock" : "unlock"));
    await failure(client().acquire("k", { ordinal: 4 }), "SUPERSEDED");
    expect(await client().prune({ idleFor: 0 })).toEqual([]);
    expect((await client().acquire("k")).fencingToken).toBe(first.fencingToken + 1);
  }),
);

test(
  "a hand-edited head blocks the key, and a forced release repairs it with its history and tokens",
  inWorld(async ({ client, repo }) => {
    const first = await client().acquire("k");
    const bad = repo.append(
      "lock__k",
      repo.heads.get("lock__k").message.replace('"state": "lock"', '"state": "unlock"'),
    );
    expect((await failure(client().acquire("k"), "CORRUPT_STATE")).message).toContain("forced release");
    await failure(first.release(), "CORRUPT_STATE");
    expect(await client().list()).toMatchObject([
      { key: "k", locked: true, problem: expect.stringContaining("contradicts") },
    ]);
    expect(await client().prune({ idleFor: 0 })).toEqual([]);
    expect(await client({ actor: "bob" }).release("k", { force: true })).toBe(true);
    expect((await client().acquire("k")).fencingToken).toBe(first.fencingToken + 1);
    expect(await events(client(), "k")).toEqual(["lock", "corrupt", "unlock", "lock"]);
    expect(await client().audit("k")).toMatchObject({
      problems: [{ sha: bad.sha }],
      holds: [{ endedBy: "other", releasedBy: "bob" }, {}],
    });
  }),
);

test(
  "a newer version is never overwritten, and unknown fields are carried along",
  inWorld(async ({ client, repo }) => {
    const edit = (change) => {
      const record = jsonOf(repo.heads.get("lock__k"));
      change(record);
      return repo.append("lock__k", `edit\n${JSON.stringify(record)}`);
    };
    await client().acquire("k", { shared: true });
    edit((record) => ([record.later, record.branch_lock.later, record.branch_lock.holders[0].later] = [1, 2, 3]));
    await client().acquire("k", { shared: true });
    expect(jsonOf(repo.heads.get("lock__k"))).toMatchObject({
      later: 1,
      branch_lock: { later: 2, holders: [{ later: 3 }, {}] },
    });
    const newer = edit((record) => (record.branch_lock.version = 2));
    expect((await failure(client().release("k", { force: true, removeKey: true }), "CORRUPT_STATE")).message).toContain(
      "Upgrade",
    );
    expect(repo.heads.get("lock__k")).toBe(newer);
  }),
);

test(
  "tokens go on rising when a key is removed and made anew within a second",
  inWorld(async ({ client, repo }) => {
    const memory = inMemory();
    for (const next of [client, memory]) {
      let last = 0;
      for (let round = 0; round < 5; round++) {
        const lock = await next().acquire("k");
        expect(lock.fencingToken).toBeGreaterThan(last);
        last = lock.fencingToken;
        await lock.release({ removeKey: true });
      }
      expect(Number.isSafeInteger(last)).toBe(true);
    }
    expect(repo.heads.has("lock__k")).toBe(false);
  }),
);

test(
  "removeKey keeps a branch that someone waits on",
  inWorld(async ({ client, repo }) => {
    const lock = await client().acquire("k");
    const next = client().acquire("k", { wait: "1m" });
    await sleep(2000);
    await lock.release({ removeKey: true });
    await next;
    expect(repo.moves.every(({ to }) => to)).toBe(true);
  }),
);

test(
  "prune removes only idle free keys, and loses any race with an acquisition",
  inWorld(async ({ client, repo, github }) => {
    const locks = client();
    for (const key of ["idle", "raced"]) await locks.withLock(key, () => undefined);
    await locks.withLock("ordered", { ordinal: 1 }, () => undefined);
    await locks.acquire("held");
    await locks.acquire("expired", { ttl: "5s" });
    await sleep(2 * 3_600_000);
    await locks.withLock("recent", () => undefined);
    expect(await locks.prune({ idleFor: "1h", dryRun: true })).toEqual(["expired", "idle", "raced"]);
    github.fault = ({ body }) =>
      void (
        JSON.stringify(body ?? "").includes("heads/lock__raced") &&
        repo.append("lock__raced", lockActionMessage("lock"))
      );
    expect(await locks.prune({ idleFor: "1h" })).toEqual(["expired", "idle"]);
    expect((await client().list()).map(({ key }) => key)).toEqual(["held", "ordered", "raced", "recent"]);
  }),
);

test(
  "a list of 1,000 keys takes ten requests",
  inWorld(async ({ client, repo, github }) => {
    for (let key = 0; key < 1000; key++) repo.append(`lock__${key}`, lockActionMessage("lock"));
    expect(await client().list()).toHaveLength(1000);
    expect(github.requests).toHaveLength(10);
  }),
);
