// list, history, audit and prune with `all`.
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { createDeployLocks, createJobQueue, createSequence, formatAudit } from "../../src/index.js";
import { all } from "../helpers/common.js";
import { inWorld } from "../helpers/in-process.js";
import { sleep } from "../helpers/virtual-clock.js";

const REASON = `why ${"so ".repeat(100)}long`;
const ALL = { all: true };
const brief = (items, ...fields) => items.map((item) => fields.flatMap((field) => item[field] ?? []).join(" "));
const holdsOf = ({ holds }) => brief(holds, "kind", "key", "item", "endedBy", "releasedBy", "outcome");
const deploysOf = ({ connection }, actor = "ada", options = {}) =>
  createDeployLocks({ ...connection({ actor }), environments: ["staging", "production"], ...options });

test(
  "every kind is covered, with owners and whole reasons, and only with all",
  inWorld(async (world) => {
    const { client, connection } = world;
    const [queue, sequence] = [createJobQueue("mail", connection()), createSequence("tests", connection())];
    const steps = [
      () => client().acquire("k"),
      () => deploysOf(world).lock("staging", { owner: "qa", reason: "first" }),
      () => deploysOf(world).lock("staging", { owner: "qa", reason: REASON }),
      () => deploysOf(world).withDeployment("production", () => sleep(5000)),
      () => deploysOf(world, "ops").freeze({ reason: REASON }),
      () => deploysOf(world, "bob").unfreeze(),
      () => Promise.all([queue.createJob(), queue.createJob(), queue.createJob()]),
      async () => queue.failJob(await queue.startJob()),
      () => queue.startJob({ message: REASON }),
      () => sequence.init("a, b, c"),
      () => sequence.wait("a"),
      () => sequence.continue("a"),
      () => sequence.wait("b"),
      () => createSequence("other", connection({ actor: "eve" })).init("x"),
    ];
    for (const step of steps) await step().then(() => sleep(3000));

    const locks = client();
    const audit = await locks.audit(undefined, ALL);
    expect(holdsOf(audit)).toEqual([
      "lock k",
      "environment staging",
      "deployment production holder",
      "freeze all other bob",
      "queue mail job 1 holder failed",
      "queue mail job 2",
      "sequence tests a holder done",
      "sequence tests b",
    ]);
    expect(audit.holds[1]).toMatchObject({ owner: "qa", message: REASON });
    expect([audit.holds[3].message, audit.holds[5].message]).toEqual([REASON, REASON]);
    for (const format of ["table", "json", "csv", "markdown", "html"])
      expect(formatAudit(audit, format)).toContain(REASON);
    expect(formatAudit(audit, "csv")).toMatch(/^key,.*,message,kind,item,project,outcome\n/);
    expect(holdsOf(await locks.audit("production", ALL))).toEqual(["deployment production holder"]);

    const list = await locks.list(ALL);
    expect(brief(list, "kind", "key", "item", "locked", "pending")).toEqual([
      "lock k true",
      "environment staging true",
      "queue mail job 2 true job 3",
      "sequence other false x",
      "sequence tests b true c",
    ]);
    expect([list[1].holders[0].message, list[2].holders[0].message]).toEqual([REASON, REASON]);

    const history = async (name?: string, options = {}) => all(locks.history(name, { ...ALL, ...options }));
    expect(await history("staging")).toMatchObject([
      { event: "lock", kind: "environment", owner: "qa", message: REASON },
      { message: "first" },
    ]);
    expect(brief(await history("all"), "event", "actor", "forced")).toEqual(["unfreeze bob true", "freeze ops"]);
    expect(brief(await history(undefined, { limit: 7 }), "key", "event", "item")).toEqual([
      "other init",
      "tests start b",
      "tests continue a",
      "tests start a",
      "tests init",
      "mail start job 2",
      "mail fail job 1",
    ]);

    expect(await locks.list()).toEqual([{ key: "k", locked: true, holders: list[0].holders, waiters: [] }]);
    expect([holdsOf(await locks.audit()), await all(locks.history("staging"))]).toEqual([["k"], []]);
  }),
);

test.each([0, 250, 500, 750])("a hold of any kind is timed alike, from %i ms into a second", (offsetMs) =>
  inWorld(async (world) => {
    const work = () => sleep(1400);
    const [queue, sequence] = [createJobQueue("q", world.connection()), createSequence("s", world.connection())];
    await Promise.all([queue.createJob(), sequence.init("a")]);
    for (const hold of [
      () => world.client().withLock("k", work),
      () => deploysOf(world).withDeployment("production", work),
      () => queue.work(work),
      () =>
        sequence
          .wait("a")
          .then(work)
          .then(() => sequence.continue("a")),
    ]) {
      await sleep(1000 - (Date.now() % 1000) + offsetMs);
      await hold();
    }
    const { holds } = await world.client().audit(undefined, ALL);
    expect(brief(holds, "kind")).toEqual(["lock", "deployment", "queue", "sequence"]);
    // The requests that take and end a hold are inside it.
    expect(holds.filter(({ durationMs }) => durationMs < 1400 || durationMs > 1800)).toEqual([]);
  })(),
);

test(
  "recipes' holds that lapse, are cancelled or go with their pull request say so",
  inWorld(async (world) => {
    const queue = createJobQueue("q", world.connection());
    await queue.createJob();
    await queue.startJob({ ttl: "10s" });
    await sleep(60_000);
    await queue.startJob();
    await createJobQueue("q", world.connection({ actor: "bob" })).cancelJob(1);
    const shop = (actor: string) => deploysOf(world, actor, { name: "shop" });
    for (const environment of ["staging", "production"]) await shop("ada").lock(environment, { pullRequest: 7 });
    await sleep(2000);
    await shop("bot").releasePullRequest(7);
    expect(holdsOf(await world.client().audit(undefined, ALL))).toEqual([
      "queue q job 1 expiry",
      "queue q job 1 other bob cancelled",
      "environment staging holder",
      "environment production holder",
    ]);
    const unlocks = await all(world.client().history("shop", { ...ALL, actor: "bot" }));
    expect(brief(unlocks, "event", "key", "project")).toEqual(["unlock staging shop", "unlock production shop"]);
  }),
);

test(
  "the records of format 1 are covered",
  inWorld(async ({ client, repo }) => {
    for (const name of ["deploy", "queue", "sequence"]) {
      const { branch, commits } = JSON.parse(
        readFileSync(new URL(`../fixtures/format-1/${name}.json`, import.meta.url), "utf8"),
      );
      for (const commit of commits) repo.commits.set(commit.sha, commit);
      repo.move(branch, commits.at(-1));
    }
    await sleep(5000);
    const holds = async (name: string) => holdsOf(await client().audit(name, ALL));
    expect(await holds("locks")).toEqual([
      "environment staging holder",
      "environment staging",
      "deployment staging",
      "freeze all",
    ]);
    expect(await holds("q")).toEqual(["queue q job 1 holder finished", "queue q job 2 holder failed", "queue q job 4"]);
    expect(await holds("s")).toEqual(["sequence s c"]);
    const turns = await all(client().history("s", ALL));
    expect(brief(turns, "event", "item")).toEqual(["fail d", "start c", "skip b", "continue a", "init"]);
    const [{ holders }] = (await client().list(ALL)).filter(({ kind }) => kind === "sequence");
    expect(holders[0].acquiredAt).toEqual(turns[1].date);
  }),
);

test(
  "prune does not take a turn that has not begun for someone who waits",
  inWorld(async ({ client, connection, log }) => {
    await createSequence("s", connection({ context: { runId: 5 } })).init("a, b");
    log.length = 0;
    expect(await client().prune({ idleFor: 0, ...ALL })).toEqual([]);
    expect(log).toEqual(['Kept the sequence record "s--run-5": it has turns that have not ended.']);
  }),
);

test(
  "prune removes only what holds nothing, and says what it kept and why",
  inWorld(async (world) => {
    const { client, connection, log, repo } = world;
    await deploysOf(world, "ada", { name: "locked" }).lock("staging");
    await deploysOf(world, "ada", { name: "frozen" }).freeze();
    await deploysOf(world, "ada", { name: "idle" }).withDeployment("staging", () => undefined);
    for (const name of ["full", "empty"]) await createJobQueue(name, connection()).createJob();
    await createJobQueue("empty", connection()).cancelJob(1);
    await createSequence("s", connection({ context: { runId: 5 } })).init("a");
    for (const key of ["ordered", "ordered-too"]) await client().withLock(key, { ordinal: 3 }, () => undefined);
    await client().acquire("held", { ordinal: 3 });
    await sleep(7_200_000);
    await client().withLock("recent", () => undefined);
    expect(await client().prune({ idleFor: "1h" })).toEqual([]);

    log.length = 0;
    expect(await client().prune({ idleFor: "1h", ...ALL })).toEqual([
      { kind: "deploy", key: "idle", branch: "deploy__idle" },
      { kind: "queue", key: "empty", branch: "queue__empty" },
    ]);
    expect(log).toEqual([
      'Kept "held": it is held.',
      'Kept "ordered": it remembers an ordinal ("forgetOrdinal" removes it all the same).',
      'Kept "ordered-too": it remembers an ordinal ("forgetOrdinal" removes it all the same).',
      expect.stringMatching(/^Kept "recent": it was used .* ago, which is less than 1h/),
      'Kept the deploy record "frozen": it is held.',
      'Kept the deploy record "locked": it is held.',
      'Once the queue record "empty" is removed, it numbers its jobs from 1 again.',
      'Kept the queue record "full": it has jobs that have not ended.',
      'Kept the sequence record "s--run-5": it has turns that have not ended.',
    ]);
    const forget = { idleFor: "1h", forgetOrdinal: true };
    expect(await client().prune({ ...forget, key: "ordered" })).toEqual(["ordered"]);
    expect(brief(await client().prune({ ...forget, ...ALL }), "branch")).toEqual(["lock__ordered-too"]);
    expect(repo.heads.has("lock__held")).toBe(true);
  }),
);
