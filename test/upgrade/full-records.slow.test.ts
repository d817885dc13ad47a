// A record that one release has filled must still open for the other, and let it release and go on.
import { describe, expect, test } from "vitest";
import { RELEASES } from "../helpers/released.js";
import { sleep } from "../helpers/virtual-clock.js";
import { codeOf, inPair, PAIRS } from "./pair.js";

const LONG = "x".repeat(8000);
const WAIT = { wait: "3h" };

/** Adds waiters that then die, until the line refuses one. Answers their jobs. */
async function fillLine({ dies }, create, wait) {
  const jobs = [];
  for (let code; code === undefined; expect(jobs.length).toBeLessThan(400)) {
    const job = jobs[jobs.push(create({ actor: `${"a".repeat(100)}${jobs.length}` })) - 1];
    await dies(async () => (code = await codeOf(wait(job))));
  }
  expect(jobs.length).toBeGreaterThan(100);
  return jobs;
}

describe.each(PAIRS)("%s, then %s", (oneVersion, otherVersion) => {
  const both = (name: string, body) => test(name, inPair(oneVersion, otherVersion, body));

  both("a key with a hundred readers", async ({ one, other }) => {
    const ids = [];
    while (ids.length < 100) ids.push((await one.locks().acquire("k", { shared: true, message: LONG })).id);
    expect(await codeOf(other.locks().acquire("k", { shared: true }))).toBe("LOCK_HELD");
    expect(await other.locks().release("k", { id: ids[0], message: LONG })).toBe(true);
    await other.locks().acquire("k", { shared: true, message: LONG });
    expect((await one.locks().check("k")).holders).toHaveLength(100);
  });

  both("a key with a full line", async (world) => {
    const { one, other } = world;
    const { id } = await one.locks().acquire("k", { message: LONG });
    const jobs = await fillLine(world, one.locks, (locks) => locks.acquire("k", WAIT));
    expect((await other.locks().check("k")).waiters).toHaveLength(jobs.length - 1);
    expect(await other.locks().release("k", { id, message: LONG })).toBe(true);
    // 6f03b15 leaves the waiters' timeouts out of a full line, so there only the end of their jobs shows them gone.
    if (oneVersion === "6f03b15") for (const job of jobs) job.end();
    await sleep(3 * 3_600_000 + 5000);
    await other.locks().acquire("k", { message: LONG });
    expect(await one.locks().check("k")).toMatchObject({ locked: true, waiters: [] });
  });

  both("a queue with 500 jobs", async ({ one, other }) => {
    const queue = one.queue();
    for (let id = 1; id <= 500; id++) await queue.createJob(`job ${id}`);
    expect(await codeOf(other.queue().createJob())).toBe("INVALID_INPUT");
    const { claim, payload } = await other.queue().startJob();
    await one.queue().finishJob(claim, { message: LONG });
    expect([payload, (await other.queue().createJob(LONG)).id]).toEqual(["job 1", 501]);
    expect(await one.queue().list()).toHaveLength(500);
  });

  both("a sequence of 256 turns", async ({ one, other }) => {
    const ids = Array.from({ length: 256 }, (_, index) => `${"leg".repeat(30)}${index}`);
    const [first, second] = [one, other].map((side) => side.sequence({ context: { runId: 7 } }));
    for (const leg of [first, second]) await leg.init(ids);
    const waiting = second.wait(ids[1]);
    await first.wait(ids[0]);
    await first.continue(ids[0]);
    await waiting;
    expect(await first.status()).toMatchObject({ current: ids[1], turns: { length: 256 } });
  });
});

// The first release knows no line in a recipe's record. It carries that along, and can never shorten it.
describe.each(RELEASES)("after today's waiters have filled a line and died, %s", (release) => {
  const only = (name: string, body) => test(name, inPair(release, "today", body));

  only("can deploy, lock and freeze", async (world) => {
    const { old, current } = world;
    await old.deploys().lock("staging", { owner: "ann" });
    await fillLine(world, current.deploys, (deploys) => deploys.withDeployment("staging", WAIT, () => {}));
    await old.deploys().freeze({ owner: "ann", reason: LONG });
    await old.deploys().withDeployment("production", { owner: "ann", reason: LONG }, () => {});
    expect([await old.deploys().unlock("staging"), await old.deploys().unfreeze()]).toEqual([true, true]);
  });

  only("can add a job of the largest size, and run it", async (world) => {
    const { old, current } = world;
    await old.queue().createJob();
    const { claim } = await old.queue().startJob();
    await fillLine(world, current.queue, (queue) => queue.startJob(WAIT));
    await old.queue().createJob("x".repeat(32 * 1024));
    await old.queue().finishJob(claim);
    // Later releases know the line, and are refused a place in a full one until its waiters' time is up.
    if (release !== RELEASES[0]) await sleep(3 * 3_600_000 + 5000);
    expect(await old.queue().work(() => {})).toEqual({ finished: 1, failed: 0 });
  });
});
