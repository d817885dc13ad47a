// An answer that someone acts on does not rest on a read that lags, and a removed branch brings nothing back.
import { describe, expect, test } from "vitest";
import { createDeployLocks, createJobQueue, createSequence } from "../../../src/index.js";
import { BAD_GATEWAY, READ_ONLY } from "../../helpers/github.js";
import { failure, watch } from "../../helpers/common.js";
import { inWorld } from "../../helpers/in-process.js";
import { sleep } from "../../helpers/virtual-clock.js";

describe.each(["token", READ_ONLY])("with %s, and reads 3 s behind", (token) => {
  test(
    "a key that was just taken is not reported free",
    inWorld(async ({ client, github }) => {
      github.lagMs = 3000;
      await client().acquire("k");
      await failure(client({ token }).waitUntilFree("k", { wait: 0 }), "LOCK_HELD");
    }),
  );

  test(
    "a hold that was just forced open is not asserted",
    inWorld(async ({ client, github }) => {
      const { id } = await client().acquire("k");
      await sleep(5000);
      github.lagMs = 3000;
      await client().release("k", { force: true });
      await failure(client({ token }).assertHeld("k", id), "NOT_HOLDER");
    }),
  );

  test(
    "a job that was just created is the next",
    inWorld(async ({ connection, github }) => {
      github.lagMs = 3000;
      await createJobQueue("q", connection()).createJob("x");
      expect(await createJobQueue("q", connection({ token })).nextJob()).toMatchObject({ payload: "x" });
    }),
  );
});

test(
  "renew with no ttl finds a hold that was just forced open",
  inWorld(async ({ client, github }) => {
    const lock = await client().acquire("k");
    await sleep(5000);
    github.lagMs = 3000;
    await client().release("k", { force: true });
    await failure(lock.renew(), "LOCK_LOST");
  }),
);

test(
  "a freeze that waits does not take a renewed deployment for expired",
  inWorld(async ({ connection, github }) => {
    const deploys = (actor) => createDeployLocks({ ...connection({ actor }), environments: ["x"] });
    const running = watch(deploys("ada").withDeployment("x", { ttl: "6s" }, () => sleep(60_000)));
    await sleep(2000);
    github.lagMs = 8000;
    expect([(await deploys("ops").freeze({ wait: "5m" })).running, running.isSettled]).toEqual([[], true]);
  }),
);

test(
  "tokens rise across a removal though the first replies were slow",
  inWorld(async ({ client, network }) => {
    let replies = 0;
    network.latencyMs = () => (replies++ % 2 === 0 && replies <= 8 ? 6000 : 20);
    const first = await client().acquire("k");
    await client().release("k", { force: true, removeKey: true });
    expect((await client().acquire("k")).fencingToken).toBeGreaterThan(first.fencingToken);
  }),
);

test.each([
  [
    "a hold",
    (connection, client) =>
      client()
        .acquire("k")
        .then((lock) => lock.release({ removeKey: true })),
  ],
  [
    "a hold that another's removal outlived",
    async (connection, client) => {
      await (await client().acquire("k")).release();
      await client().prune({ idleFor: 0 });
    },
  ],
])("a creating write that lands late does not bring back %s", (_, cycle) =>
  inWorld(async ({ client, connection, github, repo }) => {
    github.failNext(({ movesBranch }) => movesBranch, { reply: BAD_GATEWAY, lands: 30_000 });
    await cycle(connection, client);
    expect(repo.heads.has("lock__k")).toBe(false);
    await sleep(60_000);
    expect((await client().check("k")).locked).toBe(false);
  })(),
);

test(
  "in a re-run, a leg notices that the later leg it waits for has died",
  inWorld(async ({ connection }) => {
    const leg = (runAttempt) => {
      const options = connection({ context: { runId: 7, runAttempt } });
      return Object.assign(createSequence("s", options), { end: options.end });
    };
    await leg(1).init("a,b");
    for (const id of "ab") await leg(1).continue(id);
    const b = leg(2);
    await b.wait("b");
    setTimeout(b.end, 30_000);
    await leg(2).wait("a", { wait: "2m" });
    expect((await leg(2).status()).turns.map(({ state }) => state)).toEqual(["running", "failed"]);
  }),
);
