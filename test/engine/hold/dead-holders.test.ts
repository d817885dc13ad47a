import { describe, expect, test, vi } from "vitest";
import { createLocks } from "../../../src/index.js";
import { NOWHERE } from "../../helpers/nowhere.js";
import { jsonOf } from "../../helpers/repository.js";
import { BAD_GATEWAY } from "../../helpers/github.js";
import { events, failure, inMemory } from "../../helpers/common.js";
import { inWorld } from "../../helpers/in-process.js";
import { sleep, virtually } from "../../helpers/virtual-clock.js";

describe.each([0, 3_600_000, -3_600_000])("with the server's clock %i ms from the runner's", (offsetMs) => {
  test(
    "a ttl ends when it should, and the holder knows first",
    inWorld(async ({ client, github, clock }) => {
      github.clockOffsetMs = offsetMs;
      const lock = await client().acquire("k", { ttl: "60s" });
      let lostAt;
      lock.signal.addEventListener("abort", () => (lostAt = clock.elapsed));
      await client().acquire("k", { wait: "5m" });
      expect(clock.elapsed).toBeGreaterThan(60_000);
      // The server's time is known to a second, and the waiter pauses for a 25th of the hold's age.
      expect(clock.elapsed).toBeLessThan(64_000);
      expect(lostAt).toBeGreaterThan(50_000);
      expect(lostAt).toBeLessThan(56_000);
      expect(lock.signal.reason.code).toBe("LOCK_LOST");
      await failure(lock.renew(), "LOCK_LOST");
      expect(await lock.release()).toBe(false);
    }),
  );
});

test(
  "check, list, assertHeld and audit see an ended hold as ended, and write nothing",
  inWorld(async ({ client, repo }) => {
    const job = client();
    await job.acquire("job", { heldUntil: "job" });
    const { id } = await job.acquire("ttl", { ttl: "5s" });
    await job.acquire("kept");
    job.end();
    await sleep(10_000);
    const moves = repo.moves.length;
    expect((await client().list()).map(({ key, locked }) => [key, locked])).toEqual([
      ["job", false],
      ["kept", true],
      ["ttl", false],
    ]);
    expect((await client().check("job")).locked).toBe(false);
    await failure(client().assertHeld("ttl", id), "NOT_HOLDER");
    expect((await client().audit()).holds.map(({ key, endedBy }) => [key, endedBy]).sort()).toEqual([
      ["job", "run-ended"],
      ["kept", undefined],
      ["ttl", "expiry"],
    ]);
    expect(repo.moves).toHaveLength(moves);
  }),
);

test(
  "a job's hold ends with the job, and a run's only with the run",
  inWorld(async ({ client }) => {
    const [leg, otherLeg] = [client({ context: { runId: 5 } }), client({ context: { runId: 5 } })];
    await leg.acquire("job", { heldUntil: "job" });
    await leg.acquire("run", { heldUntil: "run" });
    await client({ context: { runId: 5, jobId: "" } }).acquire("no-job-id", { heldUntil: "job" });
    leg.end();
    await client().acquire("job");
    for (const key of ["run", "no-job-id"]) await failure(client().acquire(key), "LOCK_HELD");
    otherLeg.end();
  }),
);

test(
  "a waiter notices within a minute that the holder's job has died",
  inWorld(async ({ client, clock }) => {
    const job = client();
    await job.acquire("k", { heldUntil: "run" });
    setTimeout(job.end, 600_000);
    await client().acquire("k", { wait: "1h" });
    expect(clock.elapsed).toBeLessThan(640_000);
  }),
);

test(
  "a re-run does not inherit the first attempt's hold",
  inWorld(async ({ client, repo }) => {
    const first = await client({ context: { runId: 5 } }).acquire("k", { heldUntil: "run" });
    repo.runs[0].run_attempt = 2;
    const rerun = client({ context: { runId: 5, runAttempt: 2 } });
    await failure(rerun.assertHeld("k", first.id), "NOT_HOLDER");
    await rerun.acquire("k", { heldUntil: "run" });
    await failure(client().acquire("k"), "LOCK_HELD");
  }),
);

test.each([403, 404, 502])("a %i on the question about the holder's job means alive", (status) =>
  inWorld(async ({ client, github, log }) => {
    const job = client();
    await job.acquire("k", { heldUntil: "job" });
    job.end();
    github.fault = ({ route }) =>
      route.startsWith("/actions") ? { reply: { status, body: { message: "no" } } } : undefined;
    await failure(client().acquire("k", { wait: "20m" }), "LOCK_TIMEOUT");
    expect(log.filter((line) => line.includes("actions: read"))).toHaveLength(status === 502 ? 0 : 1);
  })(),
);

test(
  "the end of some other run's job frees nothing",
  inWorld(async ({ client, connection }) => {
    const other = connection();
    other.end();
    await client({ context: { jobId: other.context.jobId } }).acquire("k", { heldUntil: "job" });
    await failure(client().acquire("k"), "LOCK_HELD");
  }),
);

test(
  "in Actions, an hour under withLock costs no write between lock and unlock",
  inWorld(async ({ client, github }) => {
    await client().withLock("k", async () => {
      const before = [github.writes.length, github.billed.length + 1];
      await sleep(3_600_000);
      expect([github.writes.length, github.billed.length]).toEqual(before);
    });
  }),
);

test("elsewhere withLock takes five minutes, and renews them", () =>
  virtually(async () => {
    const locks = inMemory()();
    await locks.withLock("k", async () => {
      const [{ acquiredAt, expiresAt }] = (await locks.check("k")).holders;
      expect(expiresAt - acquiredAt).toBe(300_000);
      await sleep(650_000);
    });
    expect(await events(locks, "k")).toEqual(["lock", ...Array(4).fill("renew"), "unlock"]);
  }));

test(
  "a short outage does not lose a renewed hold, and a long one aborts its signal in time",
  inWorld(async ({ client, github, clock }) => {
    const outage = async (ms: number) => {
      github.fault = () => ({ reply: BAD_GATEWAY });
      await sleep(ms);
      github.fault = () => undefined;
    };
    await client().withLock("k", { ttl: "90s" }, () => outage(55_000).then(() => sleep(120_000)));
    const startedAt = clock.elapsed;
    const work = async ({ signal }) => {
      await outage(89_000);
      expect([signal.aborted, clock.elapsed - startedAt < 90_000]).toEqual([true, true]);
    };
    await failure(client().withLock("k", { ttl: "90s" }, work), "LOCK_LOST");
  }),
);

test("work that throws because its signal aborted gives LOCK_LOST, with that error as the cause", () =>
  virtually(async () => {
    const locks = inMemory()();
    const work = async () => {
      await locks.release("k", { force: true });
      await sleep(5000);
      throw new Error("interrupted");
    };
    expect((await failure(locks.withLock("k", { ttl: "6s" }, work), "LOCK_LOST")).cause.message).toBe("interrupted");
  }));

test("after blocking code, the signal is right before any timer has run", () =>
  virtually(async (clock) => {
    const lock = await inMemory()().acquire("k", { ttl: "10s" });
    clock.elapsed += 9500;
    expect(lock.signal.aborted).toBe(true);
  }));

test(
  "withLock notices a forced release while it works",
  inWorld(async ({ client }) => {
    const work = async ({ signal }) => {
      await client().release("k", { force: true });
      await sleep(62_000);
      expect(signal.aborted).toBe(true);
    };
    await failure(client().withLock("k", work), "LOCK_LOST");
  }),
);

test("binding to a run is refused outside one", async () => {
  for (const options of [{ heldUntil: "job" }, { postUnlock: true }]) {
    expect((await failure(inMemory()().acquire("k", options), "INVALID_INPUT")).message).toContain(
      "needs a workflow run",
    );
  }
});

test(
  "another process renews a hold by its id, and never shortens it",
  inWorld(async ({ client, log }) => {
    const { id } = await client().acquire("k", { ttl: "1m" });
    const { expiresAt } = await client().renew("k", id, { ttl: "1h" });
    expect(await client().renew("k", id, { ttl: "5s" })).toMatchObject({ id, expiresAt });
    await sleep(3_500_000);
    await client().assertHeld("k", id);
    await sleep(200_000);
    await failure(client().renew("k", id, { ttl: "1h" }), "NOT_HOLDER");
    const lasting = await client().acquire("k");
    expect((await client().renew("k", lasting.id, { ttl: "5s" })).expiresAt).toBeUndefined();
    expect(log.at(-1)).toContain("no ttl to renew");
  }),
);

test.each([
  { attempt: "known", context: {}, days: 35 },
  { attempt: "not known", context: { runAttempt: undefined }, days: 65 },
])("the hold of a deleted run whose attempt is $attempt ends after $days days", ({ context, days }) =>
  inWorld(async ({ client, github }) => {
    github.fault = ({ route }) =>
      route.startsWith("/actions") ? { reply: { status: 404, body: { message: "Not Found" } } } : undefined;
    await client({ context }).acquire("k", { heldUntil: "run" });
    github.clockOffsetMs = days * 86_400_000 - 60_000;
    await failure(client().acquire("k"), "LOCK_HELD");
    github.clockOffsetMs += 120_000;
    await client().acquire("k");
  })(),
);

test(
  "on Forgejo, whose runs nobody can ask about, a hold gets a ttl or a warning in place of a binding",
  inWorld(async ({ connection, log, repo }) => {
    // The client that is given decides where requests go, so this address is only read.
    vi.stubEnv("GITHUB_API_URL", `${NOWHERE}/api/v1`);
    const locks = createLocks(connection());
    vi.unstubAllEnvs();
    const holdOf = (key: string) => jsonOf(repo.heads.get(`lock__${key}`)).branch_lock.holders[0];
    const scoped = await locks.withLock("scoped", () => holdOf("scoped"));
    expect([scoped.until, scoped.expiresAt > 0, log.join()]).toEqual([
      undefined,
      true,
      expect.not.stringContaining("warning"),
    ]);
    await locks.acquire("bound", { heldUntil: "job" });
    expect([holdOf("bound").until, log.at(-2)]).toEqual([undefined, expect.stringMatching(/stays held.*Give "ttl"/)]);
  }),
);
