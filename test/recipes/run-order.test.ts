import { expect, test, vi } from "vitest";
import { createLocks, createRunOrder } from "../../src/index.js";
import { secondaryLimit } from "../helpers/github.js";
import { failure, room, watch } from "../helpers/common.js";
import { inWorld } from "../helpers/in-process.js";
import { sleep } from "../helpers/virtual-clock.js";

const scene = (body) =>
  inWorld(({ connection, ...world }) => {
    const setRun = (number: number, conclusion?: string, fields = {}) => {
      const id = 9000 + number;
      const run = world.repo.runs.find((each) => each.id === id) ?? world.repo.runs[world.repo.runs.push({ id }) - 1];
      const where = { run_number: number, path: ".github/workflows/release.yml", workflow_id: 4, head_branch: "main" };
      Object.assign(run, where, {
        status: conclusion ? "completed" : "in_progress",
        conclusion,
        updated_at: new Date(world.github.now()).toISOString(),
        ...fields,
      });
    };
    const order = createRunOrder(connection());
    const ask = (runNumber: number, options = {}) =>
      order.shouldExecute({ workflow: "release.yml", branch: "main", runNumber, ...options });
    return body({ ...world, connection, setRun, order, ask });
  });

test.each([
  ["a first-ever run executes", {}, { execute: true, waitForPastRun: false }],
  ["a completed predecessor is named", { 4: "failure" }, { execute: true, waitForPastRun: false, pastRunId: 9004 }],
  [
    "a cancelled predecessor hides no older live one",
    { 3: undefined, 4: "cancelled" },
    { execute: true, waitForPastRun: true, pastRunId: 9003 },
  ],
  ["a newer success suppresses", { 4: undefined, 6: "success" }, { execute: false, waitForPastRun: false }],
  [
    "a newer failure or live run does not",
    { 6: "failure", 7: "cancelled", 8: undefined },
    { execute: true, waitForPastRun: false },
  ],
])("%s", (_, others, expected) =>
  scene(async ({ setRun, ask }) => {
    for (const [number, conclusion] of [[5], ...Object.entries(others)]) setRun(Number(number), conclusion);
    expect(await ask(5)).toEqual(expected);
  })(),
);

test(
  "a predecessor beyond the first page is found, and a newer failure suppresses if asked to",
  scene(async ({ setRun, ask }) => {
    for (let number = 1; number <= 250; number++) setRun(number, number > 2 ? "cancelled" : undefined);
    expect((await ask(2)).pastRunId).toBe(9001);
    expect((await ask(2, { supersededBy: "completed" })).execute).toBe(false);
  }),
);

test(
  "in Actions it knows its own run, and elsewhere it says what is missing",
  scene(async ({ setRun, order, ask }) => {
    setRun(1);
    expect((await failure(order.shouldExecute(), "INVALID_INPUT")).message).toContain(
      '"workflow" in the options is missing',
    );
    expect((await failure(ask(2, { workflow: "typo.yml" }), "PERMISSION_DENIED")).message).toContain(
      'workflow "typo.yml" of acme/shop',
    );
    vi.stubEnv("GITHUB_WORKFLOW_REF", "acme/shop/.github/workflows/release.yml@refs/heads/main");
    vi.stubEnv("GITHUB_REF_NAME", "main");
    vi.stubEnv("GITHUB_RUN_NUMBER", "2");
    expect((await order.shouldExecute()).pastRunId).toBe(9001);
  }),
);

test(
  "shouldComplete settles by the server's clock, has a deadline, and looks past a cancelled run",
  scene(async ({ setRun, order, github, clock }) => {
    github.clockOffsetMs = -3_600_000;
    for (const number of [1, 2]) setRun(number);
    await order.shouldComplete({ pastRunId: undefined });
    await failure(order.shouldComplete({ pastRunId: 404 }), "PERMISSION_DENIED");
    await failure(order.shouldComplete({ pastRunId: 9002, wait: "1m" }), "LOCK_TIMEOUT");
    const done = watch(order.shouldComplete({ pastRunId: 9002, settle: "60s" }));
    setRun(2, "cancelled");
    await sleep(300_000);
    expect(done.isSettled).toBe(false);
    setRun(1, "success");
    const completedAt = clock.elapsed;
    await done;
    expect(clock.elapsed - completedAt).toBeGreaterThanOrEqual(60_000);
    expect(clock.elapsed - completedAt).toBeLessThan(62_000);
  }),
);

test(
  "a run that has just succeeded settles, though the nearest was cancelled long ago",
  scene(async ({ setRun, order, ask, clock }) => {
    setRun(2, "cancelled");
    await sleep(600_000);
    setRun(1, "success");
    await order.shouldComplete({ pastRunId: (await ask(3)).pastRunId, settle: "60s" });
    expect(clock.elapsed).toBeGreaterThanOrEqual(660_000);
  }),
);

test(
  "paired with a lock and an ordinal, runs publish alone and in order, and a re-run of an old one does not",
  scene(async ({ setRun, ask, order, connection }) => {
    const inside = room();
    const publish = (ordinal: number) =>
      createLocks(connection()).withLock("release", { ordinal, wait: "1h" }, () => inside.visit(ordinal));
    for (const number of [1, 2, 3]) setRun(number);
    await Promise.all(
      [1, 2, 3].map(async (number) => {
        await sleep(60_000 / number);
        await order.shouldComplete({ pastRunId: (await ask(number)).pastRunId });
        await publish(number);
        setRun(number, "success");
      }),
    );
    await failure(publish(2), "SUPERSEDED");
    expect(inside).toMatchObject({ order: [1, 2, 3], most: 1 });
  }),
);

test(
  "a run with a conclusion is over, whatever its status",
  scene(async ({ setRun, ask, order }) => {
    setRun(1, "success", { status: "in_progress" });
    setRun(2, "cancelled", { status: "in_progress" });
    setRun(3);
    expect(await ask(3)).toEqual({ execute: true, waitForPastRun: false, pastRunId: 9002 });
    await order.shouldComplete({ pastRunId: 9002, wait: "1m" });
    setRun(4, "success", { status: "in_progress" });
    expect((await ask(3)).execute).toBe(false);
  }),
);

const pullRequestFrom = (name?: string) => ({
  event: "pull_request",
  repository: { full_name: "acme/shop" },
  head_repository: name ? { full_name: name } : null,
});

test.each(["eve/shop", "acme/shop", undefined])(
  "the runs of a pull request from main of %s neither supersede a release nor hold it up",
  (source) =>
    scene(async ({ setRun, ask, order }) => {
      setRun(1);
      for (let number = 2; number < 120; number++) setRun(number, "success", pullRequestFrom(source));
      setRun(120, undefined, pullRequestFrom(source));
      setRun(121, undefined, { ...pullRequestFrom("acme/shop"), event: "push" });
      setRun(122, "success", pullRequestFrom(source));
      expect(await ask(121)).toEqual({ execute: true, waitForPastRun: true, pastRunId: 9001 });
      setRun(1, "success");
      setRun(121, "cancelled");
      await order.shouldComplete({ pastRunId: 9121, wait: "1m" });
    })(),
);

test(
  "a pull request's runs are ordered among themselves",
  scene(async ({ setRun, ask }) => {
    for (const number of [1, 2]) setRun(number, undefined, pullRequestFrom("eve/shop"));
    setRun(3, "success", pullRequestFrom("bob/shop"));
    setRun(4, "success");
    expect(await ask(2)).toEqual({ execute: true, waitForPastRun: true, pastRunId: 9001 });
    setRun(5, "success", pullRequestFrom("eve/shop"));
    expect((await ask(2)).execute).toBe(false);
  }),
);

test(
  "a list that lacks the asking run is read again, and then warned of",
  scene(async ({ setRun, ask, github, log }) => {
    for (const number of [1, 2]) setRun(number, undefined, { listedAt: github.now() + 3000 });
    expect([await ask(2), log]).toEqual([{ execute: true, waitForPastRun: true, pastRunId: 9001 }, []]);
    expect((await ask(3)).pastRunId).toBe(9002);
    expect(log).toEqual([expect.stringMatching(/^warning: .*"release.yml" on "main" lacks run number 3/)]);
  }),
);

test(
  "shouldExecute sits out a rate limit for as long as it may wait",
  scene(async ({ setRun, ask, github }) => {
    setRun(1);
    github.failNext(() => true, { reply: secondaryLimit(120) }, 2);
    await failure(ask(1, { wait: "1m" }), "RATE_LIMITED");
    expect((await ask(1, { wait: "5m" })).execute).toBe(true);
  }),
);
