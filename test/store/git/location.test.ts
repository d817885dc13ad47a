// What people type to name a store.
import { existsSync, mkdirSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { discover } from "../../../src/cli/parse/discover.js";
import { createLocks, gitStore } from "../../../src/index.js";
import { failure, git } from "../../helpers/common.js";
import { ROOT, scratch } from "../../helpers/processes.js";

let folder, said;
beforeEach(() => {
  process.chdir((folder = scratch()));
  said = [];
});
afterEach(() => process.chdir(ROOT));

const logger = { info: (line) => said.push(line), warn: (line) => said.push(`Warning: ${line}`) };
const locksAt = (location: string) => createLocks({ store: gitStore(location), logger });
const saidOf = (pattern: RegExp) => said.filter((line) => pattern.test(line));

function enterClone(name: string, url = "../common.git") {
  git(folder, "init", "--bare", "common.git");
  git(folder, "init", name);
  git(join(folder, name), "remote", "add", "origin", url);
  mkdirSync(join(folder, name, "src"));
  process.chdir(join(folder, name, "src"));
}

test("a remote's name is one store for every clone", async () => {
  enterClone("one");
  await locksAt("origin").acquire("k");
  enterClone("two", join(folder, "common.git"));
  await failure(locksAt("origin").acquire("k"), "LOCK_HELD");
  expect(readdirSync(".")).toEqual([]);
});

test("a remote's URL is shown without its password, and its missing path is not created", async () => {
  enterClone("one", "http://bot:secret@127.0.0.1:9/locks.git");
  expect(gitStore("origin").location).toBe("http://127.0.0.1:9/locks.git");
  enterClone("two", "../gone.git");
  await failure(locksAt("origin").acquire("k"), "INVALID_INPUT");
  expect(existsSync(join(folder, "gone.git"))).toBe(false);
});

test("~ is the home folder", () => {
  vi.stubEnv("HOME", join(folder, "home"));
  expect(gitStore("~/locks.git").location).toBe(join(folder, "home/locks.git"));
});

test.each([
  ["origin", "no remote"],
  ["~ada/locks.git", "in full"],
  ["git.example.test/acme/locks.git", "no scheme"],
  ["bot:secret@git.example.test/acme/locks", "no scheme"],
  ["git@server/locks.git", "no scheme"],
  ["127.0.0.1/locks.git", "no scheme"],
  ["localhost/locks.git", "no scheme"],
  ["https//git.example.test/locks", "no scheme"],
  ["https:/git.example.test/locks", "no scheme"],
])("%s is refused", async (location, cause) => {
  const { message } = await failure(() => gitStore(location), "INVALID_INPUT");
  expect(message).toContain(cause);
  expect(message).not.toContain("secret");
});

test.each(["locks", "locks.git", "./origin", "./a.test/b", ".cache/locks", "v1.2/locks", "locks.d/a", "my.app/locks"])(
  "%s is a folder",
  (location) => {
    mkdirSync("my.app");
    expect(gitStore(location).location).toBe(join(process.cwd(), location));
  },
);

test.each(["origin", "~/locks.git", "git.example.test/locks"])(
  "a store that exists at %s is used, with a warning",
  async (location) => {
    enterClone("one");
    await locksAt(`./${location}`).acquire("k");
    await failure(locksAt(location).acquire("k"), "LOCK_HELD");
    expect(saidOf(/^Warning: .* is taken as the folder/)).toHaveLength(1);
  },
);

test("a read creates no store and warns once, and the first write announces one", async () => {
  const locks = locksAt("new/locks.git");
  expect([(await locks.check("k")).locked, await locks.list(), (await locks.audit("k")).holds]).toEqual([
    false,
    [],
    [],
  ]);
  await new Promise(setImmediate);
  expect([readdirSync("."), said]).toEqual([[], [expect.stringMatching(/^Warning: There is no lock store at/)]]);
  await locks.withLock("k", () => undefined);
  await locksAt("new/locks.git").acquire("k");
  expect(saidOf(/lock store/).slice(1)).toEqual([expect.stringMatching(/^Created .*new.locks\.git/)]);
});

test.each([
  ["acquire", (locks) => locks.acquire("k"), /^Created/],
  ["withLock", (locks) => locks.withLock("k", () => undefined), /^Created/],
  ["acquireAll", (locks) => locks.acquireAll(["a", "b"]), /^Created/],
  ["acquireAny", (locks) => locks.acquireAny(["a", "b"]), /^Created/],
  ["check", (locks) => locks.check("k"), /^Warning: There is no/],
  ["release", (locks) => locks.release("k", { force: true }), /^Warning: There is no/],
  ["waitUntilFree", (locks) => locks.waitUntilFree("k", { wait: "1m" }), /^Warning: There is no/],
  ["prune", (locks) => locks.prune({ idleFor: 0 }), /^Warning: There is no/],
])("%s on a new store either creates it or warns that there is none, and not both", async (_, call, line) => {
  await call(locksAt("new/locks.git"));
  await new Promise(setImmediate);
  expect(saidOf(/lock store/)).toEqual([expect.stringMatching(line)]);
});

test.each(["..", "../.git"])("a checkout's own repository, as %s, is warned of once", async (location) => {
  enterClone("one");
  await locksAt(location).withLock("k", () => undefined);
  expect(saidOf(/^Warning/)).toEqual([expect.stringContaining("Nothing is pushed")]);
});

test("a variable stands for --git or --repo, and either flag overrules both", async () => {
  vi.stubEnv("GITHUB_TOKEN", "token");
  vi.stubEnv("GITHUB_REPOSITORY", "acme/shop");
  vi.stubEnv("BRANCH_LOCK_GIT", "");
  expect((await failure(() => discover({}), "INVALID_INPUT")).message).toContain("BRANCH_LOCK_GIT is empty");
  vi.stubEnv("BRANCH_LOCK_REPO", "acme/locks");
  expect(discover({}).repository).toBe("acme/locks");
  vi.stubEnv("BRANCH_LOCK_GIT", "a.git");
  expect((await failure(() => discover({}), "INVALID_INPUT")).message).toContain("each name a store");
  expect(discover({ repo: "acme/other" })).toMatchObject({ repository: "acme/other" });
  expect(discover({ git: "b.git" }).store.location).toMatch(/b\.git$/);
  vi.stubEnv("BRANCH_LOCK_REPO", "");
  expect(discover({}).store.location).toMatch(/a\.git$/);
});
