import { describe, expect, test } from "vitest";
import { BAD_GATEWAY, READ_ONLY, secondaryLimit } from "../../helpers/github.js";
import { events, failure } from "../../helpers/common.js";
import { inWorld } from "../../helpers/in-process.js";
import { jsonOf, lockActionMessage } from "../../helpers/repository.js";
import { sleep } from "../../helpers/virtual-clock.js";

const movesBranch = (request) => request.movesBranch;

describe.each([
  ["graphql", true],
  ["rest", true],
  ["rest", false],
])("over %s, with the branch there already: %s", (writeApi, exists) => {
  const scene = (body) =>
    inWorld(async (world) => {
      if (exists) world.repo.append("lock__k", lockActionMessage("unlock"), world.repo.now() - 60_000);
      await body({ ...world, client: (options) => world.client({ writeApi, ...options }) });
    });

  test(
    "a write that lands long after its caller was aborted takes nothing",
    scene(async ({ client, github }) => {
      github.failNext(movesBranch, { reply: "hang", lands: 60_000 });
      const controller = new AbortController();
      setTimeout(() => controller.abort("stop"), 1000);
      await expect(client().acquire("k", { signal: controller.signal })).rejects.toBe("stop");
      await sleep(120_000);
      expect((await client().check("k")).locked).toBe(false);
    }),
  );

  test(
    "if nothing can be settled, the error has an id that clears the hold",
    scene(async ({ client, github, repo }) => {
      // The write that makes a missing branch takes no hold, and goes through.
      const moves = exists ? repo.moves.length : repo.moves.length + 1;
      github.fault = (request) =>
        repo.moves.length > moves
          ? { reply: "drop" }
          : repo.moves.length === moves && request.movesBranch && { reply: "drop", lands: true };
      const { id } = await failure(client().acquire("k"), "OUTCOME_UNKNOWN");
      github.fault = () => undefined;
      expect(await client().release("k", { id })).toBe(true);
    }),
  );

  test(
    "a write that lands and is then worded as a lost race or a refusal counts",
    scene(async ({ client, github }) => {
      for (const message of ["Update is not a fast forward", "Words never seen before"]) {
        github.failNext(movesBranch, { reply: { status: 422, body: { message } }, lands: true });
        expect(await (await client().acquire("k")).release()).toBe(true);
      }
    }),
  );

  test.each(["id", "force", "owner"])(
    "under lagging reads, another process asserts a new hold and releases it by %s",
    (way) =>
      scene(async ({ client, github }) => {
        github.lagMs = 3000;
        const { id } = await client().acquire("k", { owner: "me" });
        const asserted = way === "id" && client().assertHeld("k", id);
        await asserted;
        expect(await client().release("k", { id: { id }, force: { force: true }, owner: { owner: "me" } }[way])).toBe(
          true,
        );
      })(),
  );

  test(
    "a client trusts its own write over a lagging read",
    scene(async ({ client, github }) => {
      github.lagMs = 5000;
      const locks = client();
      const lock = await locks.acquire("k");
      expect((await locks.check("k")).locked).toBe(true);
      await lock.release();
      await locks.acquire("k");
    }),
  );
});

test(
  "a branch that was just removed by someone else reads as free",
  inWorld(async ({ client }) => {
    const locks = client();
    await locks.acquire("k");
    await client().release("k", { force: true, removeKey: true });
    expect((await locks.check("k")).locked).toBe(false);
  }),
);

test(
  "a token that may only read can check and assert",
  inWorld(async ({ client }) => {
    const { id } = await client().acquire("k");
    await client({ token: READ_ONLY }).assertHeld("k", id);
    await failure(client({ token: READ_ONLY }).assertHeld("k", "other"), "NOT_HOLDER");
  }),
);

test(
  "REST takes over however many mutations fail at once",
  inWorld(async ({ client, github }) => {
    const group = await client().acquireAll(["a", "b", "c"]);
    github.fault = ({ route }) => route === "/graphql" && { reply: BAD_GATEWAY };
    expect(await group.release()).toBe(true);
  }),
);

test(
  "a conflict with a write's own first copy is not taken for a lost race, even if the log cannot be read",
  inWorld(async ({ client, github, repo }) => {
    repo.append("lock__k", lockActionMessage("unlock"));
    const stale = { status: 200, body: { errors: [{ type: "STALE_DATA", message: "no" }] } };
    github.fault = (request) =>
      repo.moves.length > 2 ? { reply: BAD_GATEWAY } : request.movesBranch && { reply: stale, lands: true };
    const { id } = await failure(client().acquire("k", { wait: "1s" }), "OUTCOME_UNKNOWN");
    github.fault = () => undefined;
    expect(await client().release("k", { id })).toBe(true);
  }),
);

test(
  "a short wait that loses a race under lagging reads is a timeout, and names the winner",
  inWorld(async ({ client, github }) => {
    github.lagMs = 3000;
    await client().acquire("k");
    expect((await failure(client().acquire("k", { wait: "1s" }), "LOCK_TIMEOUT")).holders).toHaveLength(1);
  }),
);

test(
  "a write that creates the branch leaves nothing to release, however late it lands",
  inWorld(async ({ client, github }) => {
    let hasSent = false;
    github.fault = (request) =>
      hasSent ? { reply: "drop" } : (hasSent = request.movesBranch) && { reply: "drop", lands: 120_000 };
    await failure(client().acquire("k"), "STORE_UNAVAILABLE");
    github.fault = () => undefined;
    await (await client().acquire("k")).release({ removeKey: true });
    await sleep(180_000);
    expect((await client().check("k")).locked).toBe(false);
  }),
);

test(
  "work that ended inside its ttl succeeds, however long its release is held up",
  inWorld(async ({ client, github }) => {
    const work = () => (github.failNext(movesBranch, { reply: secondaryLimit(30) }), "done");
    expect(await client().withLock("k", { ttl: "5s" }, work)).toBe("done");
  }),
);

test(
  "a forced release that a rate limit held up does not put out the next holder",
  inWorld(async ({ client, github }) => {
    const first = await client().acquire("k");
    github.failNext(movesBranch, { reply: secondaryLimit(600) });
    const forced = client().release("k", { force: true });
    await sleep(5000);
    await first.release();
    await client().acquire("k");
    expect([await forced, (await client().check("k")).locked]).toEqual([false, true]);
  }),
);

test(
  "a slow confirmation does not make a new branch pass for missing",
  inWorld(async ({ client, github }) => {
    github.lagMs = 9000;
    await client().acquire("k");
    github.failNext(movesBranch, { reply: secondaryLimit(4) });
    expect(await client().release("k", { force: true })).toBe(true);
  }),
);

test(
  "the first in line keeps its turn through a run of lost races",
  inWorld(async ({ client, github, repo }) => {
    const lock = await client().acquire("k");
    const first = client({ token: "first" }).acquire("k", { wait: "1m" });
    await sleep(2000);
    await lock.release();
    const freedAt = repo.now();
    let races = 12;
    github.fault = ({ token, movesBranch }) =>
      void (
        token === "first" &&
        movesBranch &&
        races-- > 0 &&
        repo.append("lock__k", repo.heads.get("lock__k").message)
      );
    await first;
    expect(repo.now() - freedAt).toBeLessThan(10_000);
  }),
);

const LIMITS = {
  "retry-after": [() => secondaryLimit(90), 90_000],
  "a spent budget": [
    (now) => ({
      status: 429,
      headers: { "x-ratelimit-remaining": "0", "x-ratelimit-reset": String(Math.ceil(now / 1000) + 600) },
      body: {},
    }),
    600_000,
  ],
  "GraphQL's older words": [
    () => ({ status: 200, body: { errors: [{ type: "RATE_LIMITED", message: "no" }] } }),
    60_000,
  ],
  "GraphQL's newer words": [() => ({ status: 200, body: { errors: [{ type: "RATE_LIMIT", message: "no" }] } }), 60_000],
};

test.each(Object.keys(LIMITS))("a rate limit by %s is waited out, or reported at once if there is no time", (name) =>
  inWorld(async ({ client, github, clock, repo }) => {
    const [replyAt, pauseMs] = LIMITS[name];
    repo.append("lock__k", lockActionMessage("unlock"));
    github.clockOffsetMs = 3_600_000;
    github.failNext(movesBranch, { reply: replyAt(github.now()) }, 2);
    await failure(client().acquire("k", { wait: "30s" }), "RATE_LIMITED");
    expect(clock.elapsed).toBeLessThan(1000);
    await client().acquire("k", { wait: "1h" });
    expect(clock.elapsed).toBeGreaterThan(pauseMs);
    expect(clock.elapsed).toBeLessThan(2 * pauseMs + 5000);
  })(),
);

test(
  "a limit that names no time is waited for longer each time",
  inWorld(async ({ client, github, clock }) => {
    github.failNext(
      () => true,
      { reply: { status: 403, body: { message: "You have exceeded a secondary rate limit." } } },
      3,
    );
    await client().acquire("k", { wait: "1h" });
    expect(clock.elapsed).toBeGreaterThan((1 + 2 + 4) * 60_000);
  }),
);

test.each([
  ["an outage", BAD_GATEWAY],
  ["a server that never answers", "hang"],
  ["a rate limit", secondaryLimit(3000)],
])("wait and signal hold through %s", (_, reply) =>
  inWorld(async ({ client, github, clock }) => {
    github.fault = () => ({ reply });
    await failure(client().acquire("k", { wait: "40s" }), reply.status === 403 ? "RATE_LIMITED" : "STORE_UNAVAILABLE");
    expect(clock.elapsed).toBeLessThanOrEqual(42_500);
    const [controller, startedAt] = [new AbortController(), clock.elapsed];
    setTimeout(() => controller.abort("stop"), 7000);
    await expect(client().acquire("k", { wait: "2h", signal: controller.signal })).rejects.toBe("stop");
    expect(clock.elapsed - startedAt).toBe(7000);
  })(),
);

test(
  "an aborted call ends within 6 s, though the write that undoes it fails late and the read after that hangs",
  inWorld(async ({ client, github, clock }) => {
    await client().withLock("k", () => undefined);
    const controller = new AbortController();
    const abortedAt = clock.elapsed + 1000;
    setTimeout(() => controller.abort("stop"), 1000);
    let writes = 0;
    github.fault = ({ movesBranch }) => {
      if (movesBranch) writes++;
      if (movesBranch || writes > 1) return { reply: "hang" };
      return writes === 1 && clock.elapsed < abortedAt + 2100 && { reply: BAD_GATEWAY };
    };
    await failure(client().acquire("k", { signal: controller.signal }), "OUTCOME_UNKNOWN");
    expect([writes, clock.elapsed - abortedAt]).toEqual([2, 6000]);
  }),
);

/** Holds "b" against a call for "a" and "b". That call's writes to free "a" then lose every race for `racingMs`. */
async function raceAgainstUndoing({ client, github, repo, clock }, racingMs: number) {
  await client().acquire("b");
  const until = clock.elapsed + racingMs;
  github.fault = ({ movesBranch }) => {
    const head = repo.headOf("lock__a");
    const isHeld = head && jsonOf(head).state === "lock";
    if (movesBranch && isHeld && clock.elapsed < until) repo.append("lock__a", head.message);
    return undefined;
  };
}

test(
  "a failed call on several keys frees those that it took, though that loses races for a while",
  inWorld(async (world) => {
    await raceAgainstUndoing(world, 15_000);
    await failure(world.client().acquireAll(["a", "b"]), "LOCK_HELD");
    expect((await world.client().check("a")).holders).toEqual([]);
  }),
);

test(
  "a cancel ends the races to free a key, and the error names the hold that is left",
  inWorld(async (world) => {
    await raceAgainstUndoing(world, 60_000);
    const controller = new AbortController();
    const abortedAt = world.clock.elapsed + 10_000;
    setTimeout(() => controller.abort("stop"), 10_000);
    const { id } = await failure(
      world.client().acquireAll(["a", "b"], { signal: controller.signal }),
      "OUTCOME_UNKNOWN",
    );
    expect(world.clock.elapsed).toBe(abortedAt);
    expect((await world.client().check("a")).holders).toMatchObject([{ id }]);
  }),
);

test(
  "a waiter outlasts a long outage, and a release a long rate limit",
  inWorld(async ({ client, github }) => {
    const lock = await client().acquire("k");
    const waiter = client({ token: "waiter" }).acquire("k", { wait: "2h" });
    await sleep(2000);
    const until = github.now() + 3_000_000;
    github.fault = ({ token }) =>
      github.now() < until && { reply: token === "waiter" ? BAD_GATEWAY : secondaryLimit(3000) };
    expect(await lock.release()).toBe(true);
    await waiter;
    expect(await events(client(), "k")).toEqual(["lock", "wait", "unlock", "lock"]);
  }),
);

test(
  "a failed release never hides the callback's error, and can be repeated",
  inWorld(async ({ client, github, log }) => {
    let held;
    const work = (lock) => {
      [held, github.fault] = [lock, () => ({ reply: BAD_GATEWAY })];
      throw new Error("mine");
    };
    await expect(client().withLock("k", work)).rejects.toThrow("mine");
    expect(log.at(-1)).toContain(`Could not release "k" (id ${held.id})`);
    github.fault = () => undefined;
    expect(await held.release()).toBe(true);
  }),
);

test(
  "a hold whose write used up its ttl is not handed out as good",
  inWorld(async ({ client, github }) => {
    github.failNext(movesBranch, { reply: "hang", lands: true });
    const lock = await client().acquire("k", { ttl: "5s", wait: "1m" });
    expect(lock.signal.aborted).toBe(false);
    await client().assertHeld("k", lock.id);
  }),
);
