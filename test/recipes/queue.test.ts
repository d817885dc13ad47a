import { expect, test } from "vitest";
import { createJobQueue } from "../../src/index.js";
import { BAD_GATEWAY } from "../helpers/github.js";
import { failure, room } from "../helpers/common.js";
import { inWorld } from "../helpers/in-process.js";
import { sleep } from "../helpers/virtual-clock.js";

const scene = (body) =>
  inWorld((world) => {
    const open = (settings?) => {
      const options = world.connection(settings);
      return Object.assign(createJobQueue("updates", options), { end: options.end });
    };
    return body(open, world);
  });
const states = async (queue) => (await queue.list({ all: true })).map(({ state }) => state);

test(
  "jobs count from 1, one runs at a time, and only its claim ends it, once",
  scene(async (open, { repo }) => {
    expect([await open().nextJob(), await open().startJob()]).toEqual([undefined, undefined]);
    const first = await open().createJob("one\n{}");
    expect(first).toEqual({
      id: 1,
      commit: repo.heads.get("queue__updates").sha,
      payload: "one\n{}",
      state: "pending",
    });
    for (const payload of ["two", "three", "four"]) await open().createJob(payload);
    const started = (await Promise.all([1, 2, 3].map(() => open().startJob()))).filter(Boolean);
    expect(started).toMatchObject([{ ...first, state: "running" }]);
    expect(await open().nextJob()).toEqual({ ...first, state: "running" });
    await failure(open().finishJob("another"), "NOT_HOLDER");
    await open().finishJob(started[0].claim);
    await failure(open().finishJob(started[0].claim), "NOT_HOLDER");
    expect([await open().cancelJob(3), await open().cancelJob(3)]).toEqual([true, false]);
    await open().failJob(await open().startJob());
    expect(await states(open())).toEqual(["finished", "failed", "cancelled", "pending"]);
    expect(await open().list()).toMatchObject([{ id: 4, payload: "four" }]);
  }),
);

test(
  "several workers run every job once, in order, and go on past one that throws",
  scene(async (open) => {
    await Promise.all(Array.from({ length: 8 }, () => open().createJob()));
    const inside = room();
    const run = ({ id }) => inside.visit(id, 20_000).then(() => id === 3 && Promise.reject(new Error("no")));
    const counts = await Promise.all([1, 2, 3].map(() => open().work(run, { ttl: "10s" })));
    expect(inside).toMatchObject({ order: [1, 2, 3, 4, 5, 6, 7, 8], most: 1 });
    expect(["finished", "failed"].map((name) => counts.reduce((sum, each) => sum + each[name], 0))).toEqual([7, 1]);
  }),
);

test.each([{ ttl: "10s" }, {}])("a dead worker's job is started anew, and the old claim is void: %j", (options) =>
  scene(async (open) => {
    await open().createJob("work");
    const worker = open();
    const dead = await worker.startJob(options);
    expect(await open().startJob()).toBeUndefined();
    if (!options.ttl) worker.end();
    const again = await open().startJob({ wait: "1m" });
    expect(again).toMatchObject({ id: 1, payload: "work" });
    await failure(worker.finishJob(dead), "NOT_HOLDER");
    await open().finishJob(again);
  })(),
);

test(
  "a lost reply never makes a job twice, even if that job is finished before its maker looks",
  scene(async (open, { github }) => {
    await open().createJob();
    github.failNext(({ movesBranch }) => movesBranch, { reply: "hang", lands: true });
    const created = open().createJob("once");
    await sleep(1000);
    await open().work(() => undefined);
    expect(await created).toMatchObject({ id: 2 });
    github.failNext(({ movesBranch }) => movesBranch, { reply: BAD_GATEWAY, lands: 5000 });
    await open().createJob("late");
    await sleep(10_000);
    expect(await states(open())).toEqual(["finished", "finished", "pending"]);
  }),
);

test(
  "an operation costs the same after 150 finished jobs as after one",
  scene(async (open, { github, repo }) => {
    const cost = async () => {
      const before = github.requests.length;
      await open().createJob("x");
      await Promise.all([open().nextJob(), open().list()]);
      await open().finishJob(await open().startJob());
      return github.requests.length - before;
    };
    await cost();
    const [early, size] = [await cost(), repo.heads.get("queue__updates").message.length];
    const queue = open();
    for (let job = 0; job < 150; job++) await queue.createJob();
    await queue.work(() => undefined);
    expect(await cost()).toBe(early);
    expect(repo.heads.get("queue__updates").message.length).toBeLessThan(size + 10);
  }),
);

test(
  "100 producers at once all get their job",
  scene(async (open) => {
    const jobs = await Promise.all(Array.from({ length: 100 }, () => open().createJob()));
    expect(new Set(jobs.map(({ id }) => id)).size).toBe(100);
  }),
);

test(
  "a queue and a lock never take each other's branch for their own",
  scene(async (open, { client }) => {
    await open().createJob();
    const locks = client({ keyPrefix: "queue__" });
    expect(await locks.list()).toEqual([]);
    await failure(locks.release("updates", { force: true }), "CORRUPT_STATE");
    await client({ keyPrefix: "x/queue__" }).acquire("updates");
    await failure(open({ keyPrefix: "x/" }).createJob(), "CORRUPT_STATE");
  }),
);
