// Any text is a key.
import fc from "fast-check";
import { expect, test } from "vitest";
import { createJobQueue, createSequence } from "../../src/index.js";
import { branchNameProblem, branchPartOf } from "../../src/store/branch-name.js";
import { failure } from "../helpers/common.js";
import { inWorld } from "../helpers/in-process.js";

const TEXTS = [
  "up sandbox",
  "Up sandbox",
  "./envs/prod/",
  "locks:account:1",
  "a..b",
  "本 番",
  "x".repeat(1000),
  "con.",
];

test("a branch is the key wherever git takes that, and otherwise flat, safe and its own", () => {
  const text = fc
    .array(fc.constantFrom(..."aA./ :~*\\é-", ".lock", "x".repeat(120)), { minLength: 1 })
    .map((parts) => parts.join(""));
  const seen = new Map<string, string>();
  const check = (key: string) => {
    const part = branchPartOf("lock__", key);
    if (!branchNameProblem(`lock__${key}`)) return void expect(part).toBe(key);
    expect(part).toMatch(/^[a-z0-9-]{1,74}$/);
    expect(seen.get(part) ?? key).toBe(key);
    seen.set(part, key);
  };
  fc.assert(fc.property(text, check), { seed: 1, numRuns: 2000 });
});

// Every release must give a text the same branch, or two of them would hold it at once.
test("the branch of such a text never changes", () =>
  expect(branchPartOf("lock__", "up sandbox")).toBe("up-sandbox--9d7d1b8e0fc4b908973f4a6e7c65fe58"));

test(
  "such keys are held apart, and shown as they were given",
  inWorld(async ({ client }) => {
    for (const key of TEXTS) {
      expect((await client().acquire(key)).key).toBe(key);
      expect(await failure(client().acquire(key), "LOCK_HELD")).toMatchObject({
        key,
        message: expect.stringContaining(key),
      });
    }
    const sorted = TEXTS.toSorted();
    expect((await client().list()).map(({ key }) => key).sort()).toEqual(sorted);
    expect((await client().audit()).holds.map(({ key }) => key).sort()).toEqual(sorted);
    for (const key of TEXTS) await client().release(key, { force: true });
    expect((await client().prune({ idleFor: 0 })).sort()).toEqual(sorted);
  }),
);

test(
  "a stored name that is not true to its branch is not believed",
  inWorld(async ({ client, repo }) => {
    await client().acquire("up sandbox");
    const branch = `lock__${branchPartOf("lock__", "up sandbox")}`;
    repo.append(branch, repo.heads.get(branch).message.replace('"name":"up sandbox"', '"name":"production"'));
    expect(await client().list()).toMatchObject([{ key: branch.slice("lock__".length) }]);
  }),
);

test(
  "queues and sequences take such names too",
  inWorld(async ({ client, connection }) => {
    await createJobQueue("nightly jobs", connection()).createJob();
    const sequence = createSequence("apps/web: publish", connection({ context: { runId: 7 } }));
    await sequence.init("a");
    await sequence.wait("a");
    expect(JSON.stringify(await client().list({ all: true }))).toMatch(/"nightly jobs".*"apps\/web: publish/);
    await sequence.continue("a");
    expect(await sequence.prune({ idleFor: 0 })).toEqual([
      expect.stringMatching(/^sequence__apps-web-publish--\w{32}--run-7$/),
    ]);
  }),
);

test(
  "a clash offers a key that works, and twins and Windows are warned of",
  inWorld(async ({ client, log }) => {
    await client().acquire("envs/prod/vpc");
    expect((await failure(client().acquire("envs/prod"), "INVALID_INPUT")).message).toContain('"envs/prod/"');
    for (const key of ["envs/prod/", "本 番", "検 証", "./envs/prod/"]) await client().acquire(key);
    await client().withLock("a|b", () => undefined);
    expect(log.filter((line) => line.startsWith("warning"))).toEqual([
      expect.stringContaining('"./envs/prod/" differs only in spelling from "envs/prod/"'),
      expect.stringContaining("Windows cannot have |"),
    ]);
  }),
);
