import { describe, expect, test } from "vitest";
import { room, watch } from "../helpers/common.js";
import { sleep } from "../helpers/virtual-clock.js";
import { codeOf, inPair, PAIRS } from "./pair.js";

const states = async (queue) => (await queue.list({ all: true })).map(({ state }) => state);

describe.each(PAIRS)("%s, then %s", (oneVersion, otherVersion) => {
  const both = (name: string, body) => test(name, inPair(oneVersion, otherVersion, body));

  both("a queue's workers run each job once, in order, with renewals and others waiting", async ({ one, other }) => {
    const [payloads, inside] = [["one", '"'.repeat(5000), "three 🔒", "four"], room()];
    for (const [index, payload] of payloads.entries()) await (index % 2 ? other : one).queue().createJob(payload);
    const workers = [];
    for (const side of [one, other, one, other]) {
      workers.push(side.queue().work(({ payload }) => inside.visit(payload, 30_000), { ttl: "10s" }));
      await sleep(2000);
    }
    await Promise.all(workers);
    expect([inside.most, inside.order]).toEqual([1, payloads]);
    for (const side of [one, other]) expect(await states(side.queue())).toEqual(Array(4).fill("finished"));
  });

  both("a job that one starts, the other can finish", async ({ one, other }) => {
    await one.queue().createJob("a");
    const { claim } = await one.queue().startJob();
    expect(await other.queue().startJob()).toBeUndefined();
    expect(await states(other.queue())).toEqual(["running"]);
    expect(await other.queue().finishJob(claim)).toMatchObject({ id: 1 });
  });

  for (const ending of [{ heldUntil: "job" }, { ttl: "20s" }]) {
    both(`a dead worker's job is started again: ${JSON.stringify(ending)}`, async ({ one, other, dies }) => {
      await one.queue().createJob("a");
      const [worker, waiter] = [one.queue(), one.queue()];
      const { claim } = await worker.startJob(ending);
      await dies(() => waiter.startJob({ wait: "1h" }));
      for (const job of [worker, waiter]) job.end();
      await sleep(20_000);
      // Each writes over the hold that has ended.
      for (const side of [one, other]) await side.queue().createJob("b");
      const again = await other.queue().startJob({ wait: "2m" });
      expect(again).toMatchObject({ id: 1, payload: "a" });
      expect(await codeOf(one.queue().finishJob(claim))).toBe("NOT_HOLDER");
      expect(await one.queue().startJob()).toBeUndefined();
      await one.queue().finishJob(again.claim);
      expect(await states(other.queue())).toEqual(["finished", "pending", "pending"]);
    });
  }

  const inRun = (side, runAttempt = 1) => side.sequence({ context: { runId: 7, runAttempt } });

  both("a sequence's legs take their turns in order, though they come in reverse", async ({ one, other }) => {
    const [ids, inside, legs] = [[..."abcd"], room(), []];
    for (const [index, id] of ids.toReversed().entries()) {
      const leg = inRun(index % 2 ? other : one);
      await leg.init(ids);
      legs.push(leg.wait(id).then(async () => (await inside.visit(id, 30_000), leg.continue(id))));
      await sleep(2000);
    }
    expect(await Promise.all(legs)).toEqual(Array(4).fill(true));
    expect([inside.most, inside.order]).toEqual([1, ids]);
    for (const side of [one, other]) expect(await inRun(side).status()).toMatchObject({ finished: true });
  });

  both("a leg that dies stops the other's, until a re-run", async ({ one, other }) => {
    const [a, b] = [inRun(one), inRun(other)];
    await a.init(["a", "b"]);
    await a.wait("a");
    const waiting = codeOf(b.wait("b"));
    await sleep(5000);
    a.end();
    expect(await waiting).toBe("OUT_OF_ORDER");
    const second = watch(inRun(one, 2).wait("b"));
    const first = inRun(other, 2);
    await first.wait("a");
    await sleep(30_000);
    expect(second.isSettled).toBe(false);
    await first.continue("a");
    await second;
  });

  both("a sticky lock and a freeze keep the other out, which can read and lift them", async ({ one, other }) => {
    const deploy = (side, owner: string) => codeOf(side.deploys().withDeployment("staging", { owner }, () => {}));
    for (const side of [one, other, one]) await side.deploys().lock("staging", { owner: "ann", reason: "why" });
    expect([await deploy(other, "bob"), await deploy(other, "ann")]).toEqual(["LOCK_HELD", "no error"]);
    expect((await other.deploys().details("staging")).lock).toMatchObject({ owner: "ann", reason: "why" });
    expect(await other.deploys().unlock("staging")).toBe(true);
    await one.deploys().freeze({ owner: "ops" });
    expect(await deploy(other, "ann")).toBe("LOCK_HELD");
    expect(await other.deploys().unfreeze()).toBe(true);
    expect(await deploy(one, "bob")).toBe("no error");
  });

  both("deployments go one at a time, with renewals, waiters and rising tokens", async ({ one, other }) => {
    const [inside, deployments] = [room(), []];
    for (const side of [one, other, one, other, one]) {
      const deploy = ({ fencingToken }) => inside.visit(fencingToken, 30_000);
      deployments.push(side.deploys().withDeployment("staging", { ttl: "10s", wait: "10m" }, deploy));
      await sleep(2000);
    }
    await Promise.all(deployments);
    expect(inside.most).toBe(1);
    expect(inside.order.map((token) => token - inside.order[0])).toEqual([0, 1, 2, 3, 4]);
  });

  both("a freeze waits for the other's deployment, but not for a dead one", async ({ one, other, dies }) => {
    const [dead, inside] = [one.deploys(), room()];
    await dies(() => dead.withDeployment("production", () => sleep(3_600_000)));
    const deployment = one.deploys().withDeployment("staging", () => inside.visit("staging", 60_000));
    await sleep(2000);
    dead.end();
    expect(await other.deploys().freeze({ owner: "ops", wait: "5m" })).toMatchObject({ running: [] });
    expect([inside.order, inside.inside]).toEqual([["staging"], 0]);
    await deployment;
  });
});
