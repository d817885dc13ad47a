// A call that cannot give the protection that its caller meant fails or warns.
import { describe, expect, test, vi } from "vitest";
import { createDeployLocks, createJobQueue, createLocks, createSequence, memoryStore } from "../../../src/index.js";
import { failure } from "../../helpers/common.js";
import { inWorld } from "../../helpers/in-process.js";
import { lockActionMessage } from "../../helpers/repository.js";
import { sleep } from "../../helpers/virtual-clock.js";

const warnings = (log) => log.filter((line) => line.startsWith("warning: "));

describe("a context with no attempt", () => {
  const context = { runId: 5, runAttempt: undefined, jobId: undefined };

  test.each([200, 403])("binds to the attempt that is running, if the question gets a %i", (status) =>
    inWorld(async ({ client, repo, github }) => {
      const rerun = client({ context });
      repo.runs[0].run_attempt = 2;
      if (status === 403) github.failNext(({ route }) => route.startsWith("/actions"), { reply: { status, body: {} } });
      await rerun.acquire("k", { heldUntil: "run" });
      await failure(client().acquire("k"), "LOCK_HELD");
      rerun.end();
      await client().acquire("k");
    })(),
  );

  test(
    "is warned that a sequence may be in a re-run",
    inWorld(async ({ connection, log }) => {
      const sequence = createSequence("s", connection({ context }));
      await sequence.init("a,b");
      await sequence.continue("a");
      await sequence.wait("a");
      expect(warnings(log)).toEqual([expect.stringContaining("runAttempt")]);
    }),
  );
});

test(
  "a job that stays in progress in a completed run is found out, at once by whoever would be turned away",
  inWorld(async ({ client, repo, clock }) => {
    for (const key of ["a", "b"]) await client().acquire(key, { heldUntil: "job" });
    for (const run of repo.runs) run.status = "completed";
    await client().acquire("a");
    await client().acquire("b", { wait: "2h" });
    expect(clock.elapsed).toBeLessThan(20 * 60_000);
  }),
);

describe("options", () => {
  const warningsOf = (options, create = createLocks) => {
    vi.stubEnv("GITHUB_REPOSITORY", "acme/shop");
    const said = [];
    create({ token: "t", logger: { warn: (line) => said.push(line) }, ...options });
    return said;
  };

  test.each([
    [{ repo: "acme/locks" }, "repository"],
    [{ owner: "acme", repo: "locks" }, "repository"],
    [{ repo_owner: "org" }, "repository"],
    [{ repoName: "locks" }, "repository"],
    [{ prefix: "x/" }, "keyPrefix"],
    [{ key_prefix: "" }, "keyPrefix"],
    [{ baseURL: "http://127.0.0.1:10/api/v3" }, "baseUrl"],
    [{ git: "./locks.git" }, "store"],
  ])("%j names another place, and is refused", async (options, meant) => {
    for (const create of [createLocks, (all) => createJobQueue("q", all)])
      expect((await failure(() => warningsOf(options, create), "INVALID_INPUT")).message).toContain(`"${meant}"`);
  });

  test.each([
    { owner: "acme", repo: "shop" },
    { owner: "Acme", repo: "Shop", repository: "acme/locks" },
    { repo: "acme/locks", repository: "acme/locks" },
    { environments: ["a"], order: ["a"], repo: undefined },
  ])("%j is fine", (options) => expect(warningsOf(options)).toEqual([]));

  test.each([
    [{ ttl: "5m" }, '"ttl"'],
    [{ owner: "pr:12" }, '"owner"'],
    [{ repository: "" }, "acme/shop"],
    [{ store: memoryStore(), repo: "acme/locks" }, '"repo"'],
  ])("%j is warned of", (options, named) => expect(warningsOf(options)).toEqual([expect.stringContaining(named)]));
});

describe("two names for one thing", () => {
  test.each([
    ["production", "Production"],
    ["eu-west", "EU_west"],
    ["envs/prod", "envs.prod"],
    ["caf\u00e9", "cafe\u0301"],
    ["db1", "db-1"],
  ])("%s is named when %s is first used, and only then", (first, second) =>
    inWorld(async ({ client, log }) => {
      await client().acquire(first);
      for (let round = 0; round < 2; round++) await client().withLock(second, () => undefined);
      expect(warnings(log)).toEqual([expect.stringContaining(`"${first}"`)]);
    })(),
  );

  test(
    "names that really differ are not",
    inWorld(async ({ client, log }) => {
      for (const key of ["vm-1-1", "vm-11", "vm-2", "prod", "production", "かき", "がき"]) await client().acquire(key);
      expect(warnings(log)).toEqual([]);
    }),
  );

  test(
    "a queue's twin and an environment's are named too",
    inWorld(async ({ connection, log }) => {
      for (const name of ["updates", "Updates"]) {
        await createJobQueue(name, connection()).createJob();
        await createDeployLocks({ ...connection(), environments: [name] }).lock(name);
      }
      expect(warnings(log)).toEqual(Array(2).fill(expect.stringContaining('"updates"')));
    }),
  );

  test(
    "locking or freezing an environment says that it does not stop the key of its name",
    inWorld(async ({ client, connection, repo, log }) => {
      await client().withLock("production", () => undefined);
      repo.permissions.set("ada", "write");
      const deploys = createDeployLocks({ ...connection(), environments: ["staging", "production"] });
      const say = async (body) =>
        (
          await deploys.handleComment({
            issue: { number: 7, pull_request: {} },
            comment: { body, user: { login: "ada" } },
          })
        ).reply;
      expect(await say(".lock staging")).not.toContain("key");
      for (const body of [".lock production", ".lock --global"])
        expect(await say(body)).toContain('the key "production"');
      await deploys.freeze();
      expect(warnings(log)).toEqual(Array(3).fill(expect.stringContaining('the key "production"')));
    }),
  );
});

describe("a hold that was lost is told at its release, with when and to whom", () => {
  test.each([
    ["force", ({ client }) => client({ actor: "bob" }).release("k", { force: true }), /10:00:1\dZ.*bob forced/],
    [
      "its owner's release",
      ({ client }) => client({ actor: "bob" }).release("k", { owner: "me" }),
      /10:00:1\dZ.*bob released/,
    ],
    ["lock-action", ({ repo }) => repo.append("lock__k", lockActionMessage("unlock")), /10:00:1\dZ.*lee released/],
    ["expiry", () => sleep(60_000), /10:01:0\dZ.*ttl/],
  ])("by %s", (_, lose, when) =>
    inWorld(async (world) => {
      const lock = await world.client().acquire("k", { ttl: "1m", owner: "me" });
      await sleep(10_000);
      await lose(world);
      await world.client({ actor: "eve" }).withLock("k", () => undefined);
      await world.client({ actor: "zed" }).acquire("k");
      expect(await lock.release()).toBe(false);
      expect(warnings(world.log)).toEqual([expect.stringMatching(when)]);
      expect(warnings(world.log)[0]).toMatch(/taken by eve/);
    })(),
  );

  test(
    "but not one that its own job ended",
    inWorld(async ({ client, log }) => {
      const locks = client();
      const lock = await locks.acquire("k");
      await locks.release("k", { force: true });
      expect([await lock.release(), warnings(log)]).toEqual([false, []]);
    }),
  );

  test(
    "and another leg of its run is someone else",
    inWorld(async ({ client, log }) => {
      const lock = await client({ context: { runId: 5 } }).acquire("k", { heldUntil: "job" });
      await client({ context: { runId: 5 } }).release("k", { force: true });
      expect([await lock.release(), warnings(log).length]).toEqual([false, 1]);
    }),
  );
});

describe("where only the release fails", () => {
  const expireToken = (github) => () => (
    (github.fault = () => ({ reply: { status: 401, body: { message: "Bad credentials" } } })),
    "result"
  );

  test(
    "work whose hold ends with its job keeps its result",
    inWorld(async ({ client, github, log }) => {
      expect(await client().withLock("k", expireToken(github))).toBe("result");
      expect(warnings(log)).toEqual([expect.stringContaining("ends with")]);
    }),
  );

  test(
    "work whose hold would stay does not",
    inWorld(async ({ client, github }) => {
      await failure(client().withLock("k", { heldUntil: "released" }, expireToken(github)), "PERMISSION_DENIED");
    }),
  );

  test(
    "nor does a queue's job, which will run again",
    inWorld(async ({ connection, github }) => {
      const queue = createJobQueue("q", connection());
      await queue.createJob();
      await failure(queue.work(expireToken(github)), "PERMISSION_DENIED");
    }),
  );
});

test("a capital M is minutes, with a warning in a ttl, and is refused where something would be deleted by it", async () => {
  const warnings = [];
  const options = { store: memoryStore(), logger: { warn: (line) => warnings.push(line) } };
  const [locks, ttl] = [createLocks(options), "6M"];
  await locks.acquire("k", { wait: "10M", pollInterval: "1M" });
  await failure(locks.prune({ idleFor: "6M" }), "INVALID_INPUT");
  expect(warnings).toEqual([]);

  const { id } = await locks.acquire("other", { ttl });
  const [{ acquiredAt, expiresAt }] = (await locks.check("other")).holders;
  expect(Math.round((expiresAt - acquiredAt) / 1000)).toBe(360);
  await locks.renew("other", id, { ttl });
  await createJobQueue("q", options).startJob({ ttl });
  await createDeployLocks({ ...options, environments: ["x"] }).lock("x", { ttl });
  expect(warnings).toEqual(Array(4).fill(expect.stringContaining('"ttl" has a capital M, which means minutes')));
});
