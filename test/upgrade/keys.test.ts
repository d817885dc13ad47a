import { describe, expect, test } from "vitest";
import { all, room } from "../helpers/common.js";
import { RELEASES } from "../helpers/released.js";
import { lockActionMessage } from "../helpers/repository.js";
import { sleep } from "../helpers/virtual-clock.js";
import { codeOf, inPair, PAIRS } from "./pair.js";

describe.each(PAIRS)("%s, then %s", (oneVersion, otherVersion) => {
  const both = (name: string, body) => test(name, inPair(oneVersion, otherVersion, body));

  both("a hold keeps the other out, which can read it, release it and count on from it", async ({ one, other }) => {
    const lock = await one.locks().acquire("k", { owner: "pr:1", message: "why", ordinal: 5, heldUntil: "job" });
    expect(await codeOf(other.locks().acquire("k"))).toBe("LOCK_HELD");
    expect((await other.locks().check("k")).holders).toMatchObject([{ id: lock.id, owner: "pr:1", message: "why" }]);
    await other.locks().assertHeld("k", lock.id);
    expect(await other.locks().release("k", { owner: "pr:1" })).toBe(true);
    expect(await codeOf(other.locks().acquire("k", { ordinal: 4 }))).toBe("SUPERSEDED");
    expect((await other.locks().acquire("k")).fencingToken).toBe(lock.fencingToken + 1);
    expect(await one.locks().release("k", { force: true })).toBe(true);
    for (const side of [one, other]) {
      const { holds, problems } = await side.locks().audit("k");
      expect([holds.map(({ endedBy }) => endedBy), problems]).toEqual([["holder", "other"], []]);
      expect((await all(side.locks().history("k"))).filter(({ event }) => event === "lock")).toHaveLength(2);
    }
  });

  both("waiters of both stand in one line, by priority and arrival", async ({ one, other }) => {
    const [lock, inside, turns] = [await one.locks().acquire("k"), room(), []];
    for (const [index, name] of [..."abcdef"].entries()) {
      const options = { wait: "1h", priority: name === "e" || name === "f" ? 1 : 0 };
      turns.push((index % 2 ? one : other).locks().withLock("k", options, () => inside.visit(name, 60_000)));
      await sleep(3000);
    }
    for (const side of [one, other]) expect((await side.locks().check("k")).waiters).toHaveLength(6);
    await sleep(120_000);
    await lock.release();
    await Promise.all(turns);
    expect([inside.most, inside.order.join("")]).toEqual([1, "efabcd"]);
  });

  both("readers and licences are counted together", async ({ one, other }) => {
    for (const side of [one, other]) await side.locks().acquire("read", { shared: true });
    expect(await codeOf(other.locks().acquire("read"))).toBe("LOCK_HELD");
    for (const side of [one, other]) await side.locks().acquire("licences", { maxHolders: 2 });
    expect(await codeOf(one.locks().acquire("licences", { maxHolders: 2 }))).toBe("LOCK_HELD");
  });

  both("a pool serves the waiters of both, one to a key, and no line is left", async ({ one, other }) => {
    const [rooms, turns] = [{ a: room(), b: room() }, []];
    for (let index = 0; index < 7; index++) {
      const use = async (lock) => (await rooms[lock.key].visit(index, 20_000), lock.release());
      turns.push((index % 2 ? other : one).locks().acquireAny(["a", "b"], { wait: "10m" }).then(use));
      await sleep(2000);
    }
    expect(await Promise.all(turns)).toEqual(Array(7).fill(true));
    expect([rooms.a.most, rooms.b.most]).toEqual([1, 1]);
    for (const side of [one, other])
      expect(await side.locks().list()).toMatchObject(Array(2).fill({ locked: false, waiters: [] }));
  });

  both("renewals keep the other out for many times the ttl", async ({ one, other }) => {
    const inside = room();
    const first = one.locks().withLock("k", { ttl: "10s" }, () => inside.visit("first", 90_000));
    await sleep(2000);
    await Promise.all([first, other.locks().withLock("k", { wait: "5m" }, () => inside.visit("second"))]);
    expect([inside.most, inside.order]).toEqual([1, ["first", "second"]]);
  });

  both("a dead holder and a dead waiter are got past", async ({ one, other, dies }) => {
    const [holder, waiter] = [one.locks(), one.locks()];
    await holder.acquire("k", { heldUntil: "job" });
    await dies(() => waiter.acquire("k", { wait: "1h" }));
    const next = other.locks().acquire("k", { wait: "5m", ttl: "10s" });
    await sleep(5000);
    for (const job of [holder, waiter]) job.end();
    const { fencingToken } = await next;
    expect((await one.locks().acquire("k", { wait: "1m" })).fencingToken).toBe(fencingToken + 1);
  });

  both("tokens rise when the other removes the branch", async ({ one, other, repo }) => {
    const lock = await one.locks().acquire("k");
    await other.locks().release("k", { id: lock.id, removeKey: true });
    expect(repo.heads.has("lock__k")).toBe(false);
    expect((await one.locks().acquire("k")).fencingToken).toBeGreaterThan(lock.fencingToken);
  });
});

for (const release of RELEASES)
  test(
    `a call that is short of time carries the ordinal past a few of lock-action's commits, for ${release}`,
    inPair(release, "today", async ({ old, current, repo, network }) => {
      await old.locks().withLock("k", { ordinal: 2 }, () => undefined);
      for (const state of ["lock", "unlock", "lock", "unlock"]) repo.append("lock__k", lockActionMessage(state));
      network.latencyMs = () => 200;
      await current.locks().withLock("k", { wait: 100 }, () => undefined);
      expect(await codeOf(old.locks().acquire("k", { ordinal: 1 }))).toBe("SUPERSEDED");
    }),
  );
