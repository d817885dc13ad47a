import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { once } from "node:events";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { inspect } from "node:util";
import { expect, test, vi } from "vitest";
import { createLocks, gitStore } from "../../src/index.js";
import { failure, git } from "../support/helpers.js";
import { CLI, node, ROOT, scratch } from "../support/processes.js";

const locksAt = (location: string, options = {}) => createLocks({ store: gitStore(location), logger: {}, ...options });

test("a checkout's work tree, index and HEAD stay as they are, and git finds no fault", async () => {
  const path = scratch();
  git(path, "init", "--initial-branch=main");
  writeFileSync(join(path, "a"), "1");
  git(path, "add", "a");
  git(path, "commit", "-m", "first");
  writeFileSync(join(path, "a"), "2");
  git(path, "add", "a");
  git(path, "config", "commit.gpgsign", "true");
  const snapshot = () => [git(path, "rev-parse", "HEAD"), readFileSync(join(path, ".git/index")), readdirSync(path)];
  const before = snapshot();
  await locksAt(path).withLock("k", () => undefined);
  await failure(locksAt(path, { keyPrefix: "" }).release("main", { force: true, removeKey: true }), "CORRUPT_STATE");
  expect(snapshot()).toEqual(before);
  expect(git(path, "fsck", "--strict", "--no-dangling")).toBe("");
});

test("a folder inside a checkout is not taken for that checkout, nor is GIT_DIR", async () => {
  const outer = scratch();
  git(outer, "init");
  mkdirSync(join(outer, "src"));
  writeFileSync(join(outer, "src/file"), "");
  vi.stubEnv("GIT_DIR", join(outer, ".git"));
  expect((await failure(locksAt(join(outer, "src")).acquire("k"), "INVALID_INPUT")).message).toContain(
    "no git repository",
  );
  await locksAt(join(outer, "locks.git")).acquire("k");
  expect(git(outer, "for-each-ref")).toBe("");
});

test("a SHA-256 repository works", async () => {
  const path = scratch();
  git(path, "init", "--bare", "--object-format=sha256");
  await locksAt(path).withLock("k", () => undefined);
  expect((await locksAt(path).audit("k")).stats.endedBy.holder).toBe(1);
});

test("a path, URL or key that looks like an option is not read as one", async () => {
  const cwd = scratch();
  expect((await node([CLI, "lock", "--git=--help", "--", "--force"], { cwd })).code).toBe(0);
  expect(git(join(cwd, "--help"), "for-each-ref", "--format=%(refname)")).toBe("refs/heads/lock__--force");
  const result = await node([CLI, "check", "k", "--git=--upload-pack=touch owned;:x", "--wait", "1s"], { cwd });
  expect(result.code).not.toBe(0);
  expect(existsSync(join(cwd, "owned"))).toBe(false);
});

test("a remote's hook that refuses is a permission error", async () => {
  const path = scratch();
  git(path, "init", "--bare");
  writeFileSync(join(path, "hooks/pre-receive"), "#!/bin/sh\necho no new branches >&2\nexit 1\n", { mode: 0o755 });
  expect((await failure(locksAt(pathToFileURL(path).href).acquire("k"), "PERMISSION_DENIED")).message).toContain(
    "no new branches",
  );
});

test("a remote's key can be removed, and its name become a folder", async () => {
  const path = scratch();
  git(path, "init", "--bare");
  const locks = locksAt(pathToFileURL(path).href);
  await locks.withLock("a", () => locks.check("a"));
  await locksAt(path).prune({ idleFor: 0 });
  await locks.acquire("a/b");
  expect((await locks.check("a/b")).locked).toBe(true);
});

test("a password in a remote's URL is in no error", async () => {
  const server = createServer((_, response) => response.writeHead(403).end()).listen(0, "127.0.0.1");
  await once(server, "listening");
  const store = gitStore(`http://bot:s3cr3t@127.0.0.1:${server.address().port}/locks.git`);
  const error = await failure(createLocks({ store }).acquire("k"), "PERMISSION_DENIED").finally(() => server.close());
  expect(inspect([error, store], { depth: 9 })).not.toContain("s3cr3t");
});

test("a ref's stale lock file is named", async () => {
  const path = scratch();
  await locksAt(path).withLock("k", () => undefined);
  writeFileSync(join(path, "refs/heads/lock__k.lock"), "");
  expect((await failure(locksAt(path).acquire("k", { wait: 1 }), "STORE_UNAVAILABLE")).message).toContain(
    "lock__k.lock",
  );
});

test(
  "20 processes make 200 holds, some die by SIGKILL, and their counter loses nothing",
  { timeout: 600_000 },
  async () => {
    const folder = scratch();
    writeFileSync(join(folder, "counter"), "0");
    const worker = (holds: number, death = "never") =>
      node([join(ROOT, "test/support/counting-worker.js"), folder, String(holds), death]);
    // Two die as holders, one as a waiter. Each is followed by a process that does what it left undone.
    const deaths = { 3: "holding", 11: "holding", 17: "waiting" };
    const results = await Promise.all(
      Array.from({ length: 20 }, async (_, index) => {
        const first = await worker(10, deaths[index]);
        const done = first.stdout.split("\n").filter(Boolean).length;
        return done === 10 ? [first] : [first, await worker(10 - done)];
      }),
    );
    expect(
      results
        .flat()
        .map(({ stderr }) => stderr)
        .join(""),
    ).toBe("");
    expect(results.map((runs) => runs.map(({ code }) => code))).toEqual(
      results.map((_, index) => (deaths[index] ? [null, 0] : [0])),
    );
    const counted = results.flat().flatMap(({ stdout }) => stdout.split("\n").filter(Boolean).map(Number));
    expect(counted.sort((a, b) => a - b)).toEqual(Array.from({ length: 200 }, (_, index) => index + 1));
    expect(readFileSync(join(folder, "counter"), "utf8")).toBe("200");
    expect((await locksAt(join(folder, "locks.git")).audit("counter")).stats.endedBy).toMatchObject({
      holder: 200,
      expiry: 2,
    });
  },
);
