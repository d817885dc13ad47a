// What a call may take past its deadline, it may take once.
import { expect, test } from "vitest";
import { READ_ONLY } from "../../helpers/github.js";
import { failure } from "../../helpers/common.js";
import { inWorld } from "../../helpers/in-process.js";
import { sleep } from "../../helpers/virtual-clock.js";

test(
  "a look that ends long after the deadline is the last",
  inWorld(async ({ client, clock }) => {
    await (await client().acquire("k")).release();
    const startedAt = clock.elapsed;
    // It takes ten seconds to confirm that the key is free, and by then it is held.
    const waiting = failure(client({ token: READ_ONLY }).waitUntilFree("k", { wait: "1s" }), "LOCK_TIMEOUT");
    await sleep(5000);
    const lock = await client().acquire("k");
    await sleep(startedAt + 10_150 - clock.elapsed);
    await lock.release();
    await waiting;
    expect(clock.elapsed - startedAt).toBeLessThan(11_000);
  }),
);

test(
  "races that are lost on a slow link get no more time than those on a fast one",
  inWorld(async ({ client, clock, github, network, repo }) => {
    await (await client().acquire("k")).release();
    network.latencyMs = () => 700;
    github.fault = ({ isWrite }) => {
      if (isWrite) repo.append("lock__k", repo.heads.get("lock__k").message);
    };
    const startedAt = clock.elapsed;
    await failure(client().acquire("k", { wait: "1s" }), "LOCK_TIMEOUT");
    // The wait, and what the guarantees allow beyond it for a request, a lost race and undoing.
    expect(clock.elapsed - startedAt).toBeLessThan(1000 + 2000 + 6000 + 4000);
  }),
);

/** A lost race whose winner no read ever shows. */
const UNSEEN_WINNER = { reply: { status: 422, body: { message: "Update is not a fast forward" } } };
/** The wait, a lost race and undoing, and a few requests on a fast link. */
const ONE_OVERTIME_MS = 1000 + 6000 + 4000 + 1000;

test(
  "undoing gets no second overtime for its own lost races",
  inWorld(async ({ client, clock, github }) => {
    await (await client().acquire("k")).release();
    github.fault = ({ movesBranch }) => (movesBranch ? UNSEEN_WINNER : undefined);
    const startedAt = clock.elapsed;
    await failure(client().acquire("k", { wait: "1s" }), "OUTCOME_UNKNOWN");
    expect(clock.elapsed - startedAt).toBeLessThan(ONE_OVERTIME_MS);
  }),
);

test(
  "the keys of a pool share one overtime",
  inWorld(async ({ client, clock, github, repo }) => {
    for (const key of "ab") await (await client().acquire(key)).release();
    await client().acquire("other");
    const startedAt = clock.elapsed;
    // The winner of the first key shows only after seconds, and that of the second never.
    void sleep(3500).then(() => repo.append("lock__a", repo.heads.get("lock__other").message));
    github.fault = ({ movesBranch }) => (movesBranch ? UNSEEN_WINNER : undefined);
    await failure(client().acquireAny(["a", "b"], { wait: "1s" }), "OUTCOME_UNKNOWN");
    expect(clock.elapsed - startedAt).toBeLessThan(ONE_OVERTIME_MS);
  }),
);
