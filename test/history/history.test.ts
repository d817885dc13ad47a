import { expect, test } from "vitest";
import { all, failure, inMemory } from "../helpers/common.js";
import { inWorld } from "../helpers/in-process.js";
import { secondaryLimit } from "../helpers/github.js";
import { lockActionMessage } from "../helpers/repository.js";
import { sleep, START } from "../helpers/virtual-clock.js";

/** Hold n begins at hour n and lasts n + 1 seconds. Every tenth is ended by another run. */
function lockActionHistory(repo, holds: number) {
  for (let hold = 0; hold < holds; hold++) {
    const [actor, time] = [hold % 3 ? "ada" : "Bob", START - (holds - hold) * 3_600_000];
    repo.append("lock__k", lockActionMessage("lock", { actor, runId: hold + 1 }), time);
    repo.append(
      "lock__k",
      lockActionMessage("unlock", { actor, runId: hold % 10 ? hold + 1 : 9999 }),
      time + (hold + 1) * 1000,
    );
  }
}

test(
  "history takes a request for each 100 commits, as they are consumed, and later writes do not disturb it",
  inWorld(async ({ client, repo, github }) => {
    lockActionHistory(repo, 150);
    const expected = repo.log(repo.heads.get("lock__k")).map(({ sha }) => sha);
    const history = client().history("k");
    const { value: first } = await history.next();
    expect(first).toEqual({
      sha: expected[0],
      date: new Date(START - 3_450_000),
      event: "unlock",
      actor: "ada",
      message: "",
      runUrl: expect.stringMatching(/150$/),
    });
    expect(github.requests).toHaveLength(1);
    repo.append("lock__k", lockActionMessage("lock"));
    expect([first, ...(await all(history))].map(({ sha }) => sha)).toEqual(expected);
    expect(github.requests).toHaveLength(3);
  }),
);

test(
  "limit and since stop the paging, and actor and until filter",
  inWorld(async ({ client, repo, github }) => {
    lockActionHistory(repo, 150);
    const count = async (options) => (await all(client().history("k", options))).length;
    expect([
      await count({ limit: 100 }),
      await count({ limit: 0 }),
      await count({ since: new Date(START - 10 * 3_600_000) }),
    ]).toEqual([100, 0, 20]);
    expect(github.requests).toHaveLength(2);
    expect([await count({ actor: "bob" }), await count({ until: new Date(START - 150 * 3_600_000) })]).toEqual([
      100, 1,
    ]);
    expect(await all(client().history("missing"))).toEqual([]);
  }),
);

test(
  "an audit of lock-action's records has the right figures",
  inWorld(async ({ client, repo }) => {
    lockActionHistory(repo, 100);
    repo.append("lock__k", lockActionMessage("lock", { actor: "ada" }));
    const { holds, stats } = await client().audit("k");
    expect(stats).toMatchObject({
      holds: 101,
      open: 1,
      endedBy: { holder: 90, other: 10 },
      totalMs: 5_050_000,
      medianMs: 50_000,
      p95Ms: 95_000,
      longestMs: 100_000,
    });
    expect(stats.actors.map(({ actor, holds: count }) => [actor, count])).toEqual([
      ["ada", 67],
      ["Bob", 34],
    ]);
    expect(holds[0]).toMatchObject({
      durationMs: 1000,
      endedBy: "other",
      releasedAt: new Date(START - 100 * 3_600_000 + 1000),
    });
    expect(holds.at(-1)).not.toHaveProperty("releasedAt");
  }),
);

test(
  "an audit says how each hold ended, and after what wait it began",
  inWorld(async ({ client, repo }) => {
    const first = await client().acquire("k", { message: "long ".repeat(50) });
    void sleep(30_000).then(() => first.release());
    await client().acquire("k", { wait: "1m", ttl: "10s" });
    await sleep(100_000);
    const job = client();
    await job.acquire("k", { heldUntil: "job" });
    await sleep(20_000);
    job.end();
    await sleep(100_000);
    await client().acquire("k");
    await client({ actor: "bob" }).release("k", { force: true });
    await client({ context: { runId: 3 } }).acquire("k");
    repo.append("lock__k", lockActionMessage("unlock", { runId: 3 }));
    const { holds } = await client().audit("k");
    expect(holds.map(({ endedBy }) => endedBy)).toEqual(["holder", "expiry", "run-ended", "other", "holder"]);
    [30_000, 10_000, 20_000].forEach((ms, index) =>
      expect(Math.abs(holds[index].durationMs - ms)).toBeLessThanOrEqual(2000),
    );
    expect(Math.abs(holds[1].waitedMs - 30_500)).toBeLessThan(600);
    expect([holds[0].message.length, holds[3].releasedBy]).toEqual([250, "bob"]);
  }),
);

test(
  "a span has the holds that were open in it, whole, and is read only back to the start of the oldest",
  inWorld(async ({ client, repo, github }) => {
    lockActionHistory(repo, 500);
    const { holds } = await client().audit("k");
    const within = async (since?: number, until?: number) => {
      github.requests.length = 0;
      const span = { since: since && new Date(since), until: until && new Date(until) };
      return [(await client().audit("k", span)).holds, github.requests.length];
    };
    const [taken, released] = [(n) => holds[n].acquiredAt.getTime(), (n) => holds[n].releasedAt.getTime()];
    expect(await within(taken(490) + 5000, taken(492))).toEqual([holds.slice(490, 493), 1]);
    expect(await within(released(420))).toEqual([holds.slice(420), 2]);
    expect(await within(released(420) + 1, taken(421) - 1)).toEqual([[], 2]);
    expect(await within(undefined, taken(1))).toEqual([holds.slice(0, 2), 10]);
    await failure(within(2, 1), "INVALID_INPUT");
  }),
);

test(
  "a hold that began long before a span keeps its whole reason and its wait",
  inWorld(async ({ client }) => {
    await client().acquire("k", { shared: true, message: "long ".repeat(50) });
    for (let reader = 0; reader < 3; reader++) await client().withLock("k", { shared: true }, () => sleep(10_000));
    await sleep(60_000);
    const [first] = (await client().audit("k")).holds;
    expect(first).toMatchObject({ message: "long ".repeat(50), waitedMs: expect.any(Number) });
    expect((await client().audit("k", { since: new Date(START + 80_000) })).holds).toEqual([first]);
    expect(await client().list({ all: true })).toMatchObject([{ holders: [{ message: first.message }] }]);
  }),
);

test(
  "force in the holder's own run is the holder's release, unless the hold is another job's",
  inWorld(async ({ client }) => {
    const inRun = (runId: number, actor = "ada") => client({ actor, context: { runId } });
    for (const [options, releaser] of [
      [{}, inRun(1)],
      [{ heldUntil: "job" }, inRun(1, "leg")],
      [{}, inRun(2, "bob")],
    ]) {
      await inRun(1).acquire("k", options);
      await releaser.release("k", { force: true });
    }
    const { holds } = await client().audit("k");
    expect(holds.map(({ endedBy, releasedBy }) => [endedBy, releasedBy])).toEqual([
      ["holder", undefined],
      ["other", "leg"],
      ["other", "bob"],
    ]);
    const unlocks = (await all(client().history("k"))).filter(({ event }) => event === "unlock");
    expect(unlocks.map(({ forced }) => forced)).toEqual([true, true, undefined]);
  }),
);

test("force outside any run is forced, whoever held the key", async () => {
  const locks = inMemory()();
  await locks.acquire("k");
  await locks.release("k", { force: true });
  expect((await locks.audit("k")).holds).toMatchObject([{ endedBy: "other", releasedBy: "ada" }]);
});

test(
  "a force that spares a newcomer says who forced",
  inWorld(async ({ client, github }) => {
    await client().acquire("k", { shared: true });
    github.failNext(({ isWrite }) => isWrite, { reply: secondaryLimit(60) });
    const forced = client({ actor: "bob" }).release("k", { force: true });
    await sleep(5000);
    await client().acquire("k", { shared: true });
    await forced;
    expect((await client().audit("k")).holds).toMatchObject([{ endedBy: "other", releasedBy: "bob" }, {}]);
    expect(await all(client().history("k", { limit: 1 }))).toMatchObject([{ event: "unlock", forced: true }]);
  }),
);
