import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { once } from "node:events";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { inspect } from "node:util";
import { expect, test, vi } from "vitest";
import { createLocks, gitStore } from "../../../src/index.js";
import { failure, git } from "../../helpers/common.js";
import { CLI, node, scratch } from "../../helpers/processes.js";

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
    "not a usable git repository",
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

test.each([
  ["a local store", (path) => path],
  ["a file:// remote", (path) => pathToFileURL(path).href],
])("an abort leaves the git that has a ref locked in %s to finish", async (_, locationOf) => {
  const path = scratch();
  git(path, "init", "--bare");
  // The hook runs while the ref's lock file exists, and stays until it is let go.
  const hook = `#!/bin/sh\n[ "$1" = prepared ] || exit 0\ntouch '${path}/locked'\nuntil [ -e '${path}/go' ] || [ ! -e '${path}' ]; do sleep 0.05; done\n`;
  writeFileSync(join(path, "hooks/reference-transaction"), hook, { mode: 0o755 });
  const controller = new AbortController();
  const operation = { key: "k", log: { info() {}, warn() {} }, signal: controller.signal };
  const appending = gitStore(locationOf(path)).append("b", undefined, "one", operation);
  await vi.waitUntil(() => existsSync(join(path, "locked")), 60_000);
  controller.abort();
  expect((await appending).outcome).toBe("unclear");
  writeFileSync(join(path, "go"), "");
  await vi.waitUntil(() => !existsSync(join(path, "refs/heads/b.lock")), 60_000);
  expect(git(path, "for-each-ref", "--format=%(subject)")).toBe("one");
});

test("a local hook that refuses is not taken for an outage", async () => {
  const path = scratch();
  git(path, "init", "--bare");
  writeFileSync(join(path, "hooks/reference-transaction"), "#!/bin/sh\necho frozen >&2\nexit 1\n", { mode: 0o755 });
  expect((await failure(locksAt(path).acquire("k", { wait: "1h" }), "PERMISSION_DENIED")).message).toContain("frozen");
});

test.each([
  ["[user]\nname = Ada <L>\nemail = ada@acme.test", "Ada L <ada@acme.test>"],
  ["", "branch-lock <branch-lock@localhost>"],
])("with the settings %j, commits are by %s", async (config, person) => {
  const [path, settings] = [scratch(), join(scratch(), "config")];
  writeFileSync(settings, config);
  const env = { GIT_CONFIG_GLOBAL: settings, GIT_CONFIG_NOSYSTEM: "1" };
  expect((await node([CLI, "lock", "k", "--git", path], { env })).code).toBe(0);
  // The commit that made the branch, and the hold's.
  expect(git(path, "log", "--format=%cn <%ce>%n%an <%ae>", "lock__k").split("\n")).toEqual(Array(4).fill(person));
});
