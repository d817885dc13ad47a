// Every store passes the same tests, with real races.
import { once } from "node:events";
import { createServer } from "node:net";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { createEmulator } from "emulate";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { connect } from "../../src/engine/connect.js";
import { createJobQueue, createLocks, gitStore, memoryStore } from "../../src/index.js";
import { startGitServer } from "../helpers/git-server.js";
import { all, failure, git, room } from "../helpers/common.js";
import { startServer } from "../helpers/http.js";
import { scratch } from "../helpers/processes.js";

const onServer = (writeApi) => async () => {
  const server = await startServer();
  return { options: () => ({ ...server.options, writeApi }), close: server.close };
};

async function onEmulator() {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address();
  await once(probe.close(), "close");
  const seed = {
    tokens: { token: { login: "o", scopes: ["repo"] } },
    github: { users: [{ login: "o" }], repos: [{ owner: "o", name: "r", auto_init: true }] },
  };
  const emulator = await createEmulator({ service: "github", port, seed });
  const baseUrl = `http://127.0.0.1:${port}`;
  // Unlike GitHub, it knows the empty tree only once that has been created.
  await fetch(`${baseUrl}/repos/o/r/git/trees`, {
    method: "POST",
    headers: { authorization: "token token" },
    body: '{"tree":[]}',
  });
  return {
    options: () => ({ baseUrl, token: "token", repository: "o/r", writeApi: "rest" }),
    close: () => emulator.close(),
  };
}

/** `options` gives a new client of the same store each time. */
const STORES = {
  async memory() {
    const store = memoryStore();
    return { options: () => ({ store }) };
  },
  async "local git"() {
    const path = join(scratch(), "new", "locks.git");
    return { options: () => ({ store: gitStore(path) }) };
  },
  async "remote git"() {
    const path = scratch();
    git(path, "init", "--bare");
    return { options: () => ({ store: gitStore(pathToFileURL(path).href) }) };
  },
  async "git over HTTP"() {
    const server = await startGitServer();
    return { options: () => ({ store: gitStore(server.url) }), close: server.close };
  },
  "GitHub over GraphQL": onServer("graphql"),
  "GitHub over REST": onServer("rest"),
  emulate: onEmulator,
};

describe.each(Object.keys(STORES))("%s", (name) => {
  const operation = { key: "k", log: { info() {}, warn() {} } };
  let backend;
  beforeAll(async () => void (backend = await STORES[name]()));
  afterAll(() => backend.close?.());
  const open = () => connect({ ...backend.options(), logger: {} }).store;
  const client = (actor = "ada") => createLocks({ ...backend.options(), logger: {}, context: { actor } });
  const append = async (store, branch, parent, message) =>
    (await store.append(branch, parent, message, operation)).commit;

  test("a missing branch has no head and no log", async () => {
    expect(await open().read("missing", operation)).toBeUndefined();
    expect(await all(open().log("missing", operation))).toEqual([]);
    // emulate answers a bare 404, which is also what a token with no access gets, and so proves nothing.
    expect(await open().isHead("missing", undefined, operation)).toBe(name === "emulate" ? undefined : true);
  });

  test("what is appended is read back by another client, newest first", async () => {
    const store = open();
    const first = await append(store, "log/ü#%1", undefined, "one\n{}");
    const second = await append(store, "log/ü#%1", first, 'two\n{"text":"# ü 🔒"}');
    expect(await open().read("log/ü#%1", operation)).toEqual(second);
    expect(await all(open().log("log/ü#%1", operation, { pageSize: 1 }))).toEqual([second, first]);
    expect(second.parent).toBe(first.sha);
    expect(second.message).toMatch(/^two\n+\{"text":"# ü 🔒"\}$/);
    expect([
      await store.isHead("log/ü#%1", first, operation),
      await store.isHead("log/ü#%1", second, operation),
    ]).toEqual([false, true]);
  });

  test("of eight racers, one creates the branch and one appends to it", async () => {
    const stores = Array.from({ length: 8 }, open);
    for (let round = 0; round < 2; round++) {
      const heads = await Promise.all(stores.map((store) => store.read("race", operation)));
      const results = await Promise.all(
        stores.map((store, racer) => store.append("race", heads[racer], `racer ${racer}\n{}`, operation)),
      );
      const winners = results.filter(({ outcome }) => outcome === "landed");
      expect(winners).toHaveLength(1);
      expect(await open().read("race", operation)).toEqual(winners[0].commit);
    }
  });

  test("a write on an old head is a conflict", async () => {
    const store = open();
    const first = await append(store, "stale", undefined, "one\n{}");
    await append(store, "stale", first, "two\n{}");
    expect(await store.append("stale", first, "three\n{}", operation)).toEqual({ outcome: "conflict" });
    expect(await store.append("stale", undefined, "four\n{}", operation)).toEqual({ outcome: "conflict" });
  });

  test("list gives the branches with a prefix, and no others", async () => {
    const store = open();
    for (const branch of ["p_a", "p_b/c/d", "not_p_a"]) await append(store, branch, undefined, `${branch}\n{}`);
    expect(
      (await all(open().list("p_", operation))).map(({ branch, head }) => [branch, head.message.split("\n")[0]]),
    ).toEqual([
      ["p_a", "p_a"],
      ["p_b/c/d", "p_b/c/d"],
    ]);
  });

  // It has no GraphQL, which the conditional delete needs, and it allows names that clash.
  test.skipIf(name === "emulate")("a branch is removed only at the head given, and takes no write after", async () => {
    const store = open();
    const first = await append(store, "gone", undefined, "one\n{}");
    const second = await append(store, "gone", first, "two\n{}");
    expect(await store.remove("gone", first, operation)).toBe(false);
    expect(await store.remove("gone", second, operation)).toBe(true);
    expect(await store.append("gone", second, "three\n{}", operation)).toEqual({ outcome: "conflict" });
    expect(await store.read("gone", operation)).toBeUndefined();
  });

  test.skipIf(name === "emulate")("a clash of a with a/b is named, either way round", async () => {
    await client().acquire("x");
    await client().acquire("y/z");
    expect((await failure(client().acquire("x/b"), "INVALID_INPUT")).message).toContain('clashes with "lock__x"');
    expect((await failure(client().acquire("y"), "INVALID_INPUT")).message).toContain('clashes with "lock__y/z"');
  });

  test.each([1, 2])("six clients with room for %i are never more than that inside", async (maxHolders) => {
    const [inside, key] = [room(), `room-${maxHolders}`];
    const options = { wait: "100s", maxHolders, pollInterval: 100 };
    await Promise.all(
      Array.from({ length: 6 }, (_, index) =>
        client(`user${index}`).withLock(key, options, () => inside.visit(index, 20)),
      ),
    );
    expect(inside.most).toBeLessThanOrEqual(maxHolders);
    const { holds } = await client().audit(key);
    expect(holds.map(({ endedBy }) => endedBy)).toEqual(Array(6).fill("holder"));
    expect(holds.map(({ fencingToken }) => fencingToken - holds[0].fencingToken)).toEqual([0, 1, 2, 3, 4, 5]);
  });

  test("a hold is seen, asserted and released by another client", async () => {
    const lock = await client().acquire("seen", { message: "two\n\nlines", owner: "pr:1", ttl: "1h", ordinal: 2 });
    expect((await client("bob").check("seen")).holders).toMatchObject([
      { id: lock.id, actor: "ada", message: "two\n\nlines" },
    ]);
    await lock.renew();
    await client("bob").assertHeld("seen", lock.id);
    expect(await client("bob").release("seen", { owner: "pr:1" })).toBe(true);
    await failure(lock.renew(), "LOCK_LOST");
    await failure(client().acquire("seen", { ordinal: 1 }), "SUPERSEDED");
  });

  test("jobs created at once each get their own number", async () => {
    const queue = () => createJobQueue("q", { ...backend.options(), logger: {} });
    await Promise.all(["a", "b", "c", "d"].map((payload) => queue().createJob(payload)));
    const jobs = await queue().list();
    expect([jobs.map(({ id }) => id), jobs.map(({ payload }) => payload).sort()]).toEqual([
      [1, 2, 3, 4],
      ["a", "b", "c", "d"],
    ]);
    expect(await queue().nextJob()).toEqual(jobs[0]);
  });
});
