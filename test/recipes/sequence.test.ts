import { expect, test } from "vitest";
import { createSequence, memoryStore } from "../../src/index.js";
import { failure, room, watch } from "../helpers/common.js";
import { inWorld } from "../helpers/in-process.js";
import { sleep } from "../helpers/virtual-clock.js";

const scene = (body) =>
  inWorld((world) => {
    const leg = (context = {}) => {
      const options = world.connection({ context: { runId: 7, ...context } });
      return Object.assign(createSequence("publish", options), { end: options.end });
    };
    return body(leg, world);
  });
const states = async (sequence) => (await sequence.status()).turns.map(({ state }) => state).join();

test(
  "legs that start together, each calling init, take their turns in order",
  scene(async (leg) => {
    const inside = room();
    await Promise.all(
      [..."fedcba"].map(async (id) => {
        const turns = leg();
        await turns.init(" a, b,c\r\nd ,e,f\n");
        await turns.wait(` ${id}\n`);
        await inside.visit(id);
        expect([await turns.continue(id), await turns.continue(id)]).toEqual([true, false]);
      }),
    );
    expect(inside).toMatchObject({ order: [..."abcdef"], most: 1 });
    await leg().init([..."abcdef"]);
    expect((await leg().status()).finished).toBe(true);
    expect(await leg({ runId: 8 }).status()).toEqual({ turns: [], finished: false });
  }),
);

test(
  "wait may come before init, and a timeout says whom it waited for",
  scene(async (leg) => {
    expect((await failure(leg().wait("b", { wait: "10s" }), "LOCK_TIMEOUT")).message).toContain("after init");
    const early = leg().wait("a");
    await sleep(5000);
    await leg().init(["a", "b"]);
    await early;
    expect((await failure(leg().wait("b", { wait: "10s" }), "LOCK_TIMEOUT")).message).toContain('"b" comes after "a"');
  }),
);

test(
  "a turn out of order, an unknown id and another order are refused",
  scene(async (leg) => {
    await leg().init(["a", "b"]);
    await failure(leg().continue("b"), "NOT_HOLDER");
    expect((await failure(leg().wait("c"), "INVALID_INPUT")).message).toContain("a, b");
    await failure(leg().init(["b", "a"]), "INVALID_INPUT");
    await failure(leg().init(["a", "a"]), "INVALID_INPUT");
    expect(await states(leg())).toBe("pending,pending");
  }),
);

test(
  "continue works from another process while reads lag",
  scene(async (leg, { github }) => {
    github.lagMs = 3000;
    await leg().init(["a", "b"]);
    expect([await leg().continue("a"), await leg().continue("b")]).toEqual([true, true]);
  }),
);

test(
  "a failed leg stops the rest, and a re-run of the failed legs goes on in order",
  scene(async (leg) => {
    await leg().init([..."abc"]);
    await leg().continue("a");
    const stopped = failure(leg().wait("c"), "OUT_OF_ORDER");
    await leg().fail("b");
    await stopped;
    await leg().fail("c");
    const [b, c] = [leg({ runAttempt: 2 }), leg({ runAttempt: 2 })];
    await c.init([..."abc"]);
    const last = watch(c.wait("c"));
    await sleep(20_000);
    await b.wait("b");
    await sleep(20_000);
    expect(last.isSettled).toBe(false);
    await b.continue("b");
    await last;
  }),
);

test(
  "a skipped leg lets the rest go on, and when it is run again it runs alone",
  scene(async (leg) => {
    await leg().init([..."abc"]);
    await Promise.all([leg().skip("a"), leg().skip("b"), leg().wait("c")]);
    await failure(leg().wait("a"), "OUT_OF_ORDER");
    await leg().continue("c");
    const [a, b] = [leg({ runAttempt: 2 }), leg({ runAttempt: 2 })];
    await b.wait("b");
    await failure(a.wait("a", { wait: "30s" }), "LOCK_TIMEOUT");
    await b.continue("b");
    await a.wait("a");
    await a.continue("a");
    expect(await states(a)).toBe("done,done,done");
  }),
);

test("a finished sequence is not passed through again by mistake, and a run needs no repository", async () => {
  const store = memoryStore();
  const [plain, first, second] = [{}, { runId: 1 }, { runId: 1, runAttempt: 2 }].map((context) =>
    createSequence("s", { store, context }),
  );
  for (const sequence of [plain, first]) {
    await sequence.init(["a", "b"]);
    for (const id of "ab") await sequence.continue(id);
  }
  expect((await failure(plain.wait("b"), "OUT_OF_ORDER")).message).toContain("is finished");
  expect(await second.fail("a")).toBe(true);
  await failure(second.wait("b"), "OUT_OF_ORDER");
});

test.each(["stop", "skip"])("a leg whose job dies is noticed, with onFailure %s", (onFailure) =>
  scene(async (leg) => {
    const first = leg();
    await first.init(["a", "b"], { onFailure });
    await first.wait("a");
    setTimeout(first.end, 60_000);
    const second = leg().wait("b", { wait: "2m" });
    await (onFailure === "skip" ? second : failure(second, "OUT_OF_ORDER"));
    expect(await states(leg())).toBe(onFailure === "skip" ? "skipped,running" : "failed,pending");
  })(),
);

test(
  "a leg that is run again notices the death of a later leg that it found running",
  scene(async (leg) => {
    await leg().init(["a", "b"]);
    for (const id of "ab") await leg().continue(id);
    const [a, b] = [leg({ runAttempt: 2 }), leg({ runAttempt: 2 })];
    await b.wait("b");
    setTimeout(b.end, 60_000);
    await a.wait("a", { wait: "2m" });
    expect(await states(a)).toBe("running,failed");
  }),
);

test(
  "prune removes sequences that are finished or whose run is over, and no others",
  scene(async (leg, { connection }) => {
    const legs = [1, 2, 3].map((runId) => leg({ runId }));
    for (const each of [...legs, createSequence("publish-2", connection())]) await each.init(["a"]);
    await legs[0].continue("a");
    legs[1].end();
    expect(await leg().prune({ idleFor: "1h" })).toEqual([]);
    await sleep(3_700_000);
    expect(await leg().prune({ idleFor: "1h" })).toEqual(["sequence__publish--run-1", "sequence__publish--run-2"]);
    expect(await states(legs[2])).toBe("pending");
  }),
);

test(
  "a leg whose job dies while it waits is noticed within two minutes of its turn",
  scene(async (leg) => {
    const [a, b] = [leg(), leg()];
    await a.init("a,b,c", { onFailure: "skip" });
    await a.wait("a");
    await failure(b.wait("b", { wait: "5s" }), "LOCK_TIMEOUT");
    const c = watch(leg().wait("c"));
    await sleep(60_000);
    b.end();
    await a.continue("a");
    await sleep(120_000);
    expect(c.isSettled).toBe(true);
  }),
);
