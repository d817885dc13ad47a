import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { command } from "../helpers/command.js";
import { git, HOSTILE, UNSAFE_IN_A_LOG } from "../helpers/common.js";
import { startServer } from "../helpers/http.js";
import { CLI, node, ROOT, scratch } from "../helpers/processes.js";

let cwd: string;
beforeEach(() => void (cwd = scratch()));
const cli = (...args: string[]) => command(["--git", "locks.git", ...args], { cwd });
const spawned = (...args: string[]) => node([CLI, "--git", "locks.git", ...args], { cwd });
const json = async (...args: string[]) => JSON.parse((await cli(...args, "--json")).stdout);
const script = (code: string) => ["--", process.execPath, "-e", code];

test("lock prints only the id, assert proves it, and only that id unlocks", async () => {
  const { stdout: id } = await cli("lock", "k", "--message", "--json");
  expect(id).toMatch(/^[0-9a-f]{16}\n$/);
  const codes = async (...commands: string[][]) => {
    const results = [];
    for (const args of commands) results.push((await cli(...args)).code);
    return results;
  };
  expect(
    await codes(["lock", "k"], ["lock", "k", "--wait", "50ms"], ["check", "k"], ["check", "k", "--fail-if-locked"]),
  ).toEqual([75, 75, 0, 75]);
  expect(
    await codes(["assert", "k", "--id", "wrong"], ["unlock", "k", "--id", "wrong"], ["assert", "k", "--id", id]),
  ).toEqual([1, 1, 0]);
  expect(await codes(["unlock", "k", "--id", id], ["unlock", "k", "--id", id], ["assert", "k", "--id", id])).toEqual([
    0, 0, 1,
  ]);
});

test.each([
  [["lock"], "missing required argument"],
  [["lock", "k", "--wiat", "1m"], "Did you mean --wait"],
  [["lock", "k", "--ttl", "300"], "with a unit"],
  [["lock", "k", "--max-holders", "1.5"], "--max-holders must be a whole number"],
  [["unlock", "k"], "one of --id"],
  [["unlock", "", "--owner", "me"], "key is empty"],
  [["unlock", "k", "--id", ""], "--id must be"],
  [["history", "k", "--since", "01/02/2026"], "is not a valid time"],
  [["history", "k", "--since", "2026-02-30"], "is not a valid time"],
  [["audit", "--format", "pdf"], "--format must be one of"],
  [["check", "k", "--repo", "a/b"], "Give one"],
])("%j is wrong usage", async (args, cause) => {
  expect(await cli(...args)).toMatchObject({ code: 2, stdout: "", stderr: expect.stringContaining(cause) });
});

test("help has examples, and --version is the package's", async () => {
  expect(await cli("queue", "work", "--help")).toMatchObject({ code: 0, stdout: expect.stringContaining("Examples:") });
  expect((await spawned("--version")).stdout.trim()).toBe(
    JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8")).version,
  );
});

test("list, history, audit and prune, and the release of all that an owner holds", async () => {
  for (const [key, owner] of [
    ["a", "pr:1"],
    ["b", "pr:1"],
    ["c", "pr:2"],
  ])
    await cli("lock", key, "--owner", owner, "-m", HOSTILE);
  for (const args of [["list"], ["list", "--json"], ["check", "a"], ["history", "a"], ["audit"], ["lock", "a"]]) {
    expect((await cli(...args)).log).not.toMatch(UNSAFE_IN_A_LOG);
  }
  expect(await json("unlock", "--owner", "pr:1")).toEqual({ released: ["a", "b"] });
  expect(await json("history", "a", "--limit", "1", "--since", "1h")).toMatchObject([{ event: "unlock" }]);
  expect(await json("history", "a", "--until", new Date().toISOString().slice(0, 10))).toHaveLength(2);
  expect((await json("audit")).stats).toMatchObject({ holds: 3, open: 1 });
  expect((await cli("prune", "--idle-for", "0", "--dry-run")).stdout).toBe("a\nb\n");
  expect([await json("prune"), await json("prune", "--idle-for", "0")]).toEqual([[], ["a", "b"]]);
  expect(await json("list")).toMatchObject([{ key: "c", holders: [{ message: HOSTILE }] }]);
});

test("run uses no shell, gives the id and the token, passes on the exit code, and releases", async () => {
  const code =
    "console.log(JSON.stringify([process.env.BRANCH_LOCK_ID, +process.env.BRANCH_LOCK_FENCING_TOKEN, ...process.argv.slice(1)])); process.exit(3)";
  const result = await spawned("run", "k", ...script(code), "$HOME; x", "--json");
  const [hold] = (await json("audit", "k")).holds;
  expect([result.code, JSON.parse(result.stdout), hold.endedBy]).toEqual([
    3,
    [hold.id, hold.fencingToken, "$HOME; x", "--json"],
    "holder",
  ]);
  expect([(await cli("run", "k", "--", "no such program")).code, (await json("check", "k")).locked]).toEqual([
    127,
    false,
  ]);
});

test("run forwards a signal, and releases only once the command has ended", async () => {
  const code = `process.on("SIGTERM", () => console.log("got it")); setInterval(() => fs.existsSync("go") && process.exit(9), 20); console.log("ready")`;
  const running = spawned("run", "k", ...script(code));
  await running.said(/ready/);
  running.child.kill("SIGTERM");
  await running.said(/got it/);
  expect((await json("check", "k")).locked).toBe(true);
  writeFileSync(join(cwd, "go"), "");
  expect([(await running).code, (await json("check", "k")).locked]).toEqual([9, false]);
});

test("run stops the command and its children once the hold is lost", async () => {
  const stubborn = `process.on("SIGTERM", () => {}); setTimeout(() => {}, 100_000); console.log("ready")`;
  const running = spawned(
    "run",
    "k",
    "--ttl",
    "5s",
    ...script(`child_process.spawn(process.execPath, ["-e", ${JSON.stringify(stubborn)}], { stdio: "inherit" })`),
  );
  await running.said(/ready/);
  await cli("unlock", "k", "--force");
  // The output closes only when the grandchild has ended too.
  expect(await running).toMatchObject({ code: 1, stderr: expect.stringContaining('"k" is lost') });
});

test("run stops what a signalled script leaves behind, before it releases", async () => {
  const worker = `process.on("SIGTERM", () => { console.log(child_process.execSync("git -C locks.git log -1 --format=%s lock__k").toString()); process.exit() }); setTimeout(() => {}, 60_000); console.log("ready")`;
  const running = spawned("run", "k", "--", "sh", "-c", '"$0" -e "$1"; echo never', process.execPath, worker);
  await running.said(/ready/);
  running.child.kill("SIGTERM");
  expect(await running).toMatchObject({ code: 143, stdout: expect.stringMatching(/^ready\nlock by/) });
});

test("a worker that is stopped, or whose command cannot be started, puts its job back", async () => {
  await cli("queue", "create-job", "q");
  expect((await cli("queue", "work", "q", "--", "./typo.sh")).code).toBe(127);
  const working = spawned("queue", "work", "q", ...script('setTimeout(() => {}, 60_000); console.log("ready")'));
  await working.said(/ready/);
  working.child.kill("SIGTERM");
  expect([(await working).code, await json("queue", "list", "q", "--all")]).toMatchObject([
    143,
    [{ state: "pending" }],
  ]);
});

test("an interrupted waiter leaves the line, and its command never runs", async () => {
  await cli("lock", "k");
  const waiter = spawned("run", "k", "--wait", "1h", "--", "touch", "ran");
  await waiter.said(/place 1 in line/);
  waiter.child.kill("SIGINT");
  expect([(await waiter).code, (await json("check", "k")).waiters, existsSync(join(cwd, "ran"))]).toEqual([
    130,
    [],
    false,
  ]);
});

test("the store comes from the checkout's remote and the token from gh, but no token goes to a remote's host", async () => {
  const [api, stranger] = [await startServer(), await startServer()];
  writeFileSync(join(cwd, "gh"), '#!/bin/sh\necho "from-gh-for-$4"\n', { mode: 0o755 });
  git(cwd, "init");
  git(cwd, "remote", "add", "origin", "git@127.0.0.1:acme/shop.git");
  const check = (env = {}) =>
    command(["check", "k"], { cwd, env: { PATH: `${cwd}:${process.env.PATH}`, GITHUB_API_URL: api.url, ...env } });
  await check();
  await check({ GH_TOKEN: "gh" });
  await check({ GH_TOKEN: "gh", GITHUB_TOKEN: "github" });
  git(cwd, "remote", "set-url", "origin", `${stranger.url.replace("127.0.0.1", "localhost")}/acme/shop.git`);
  expect(await check()).toMatchObject({ code: 2, stderr: expect.stringContaining("not the configured GitHub") });
  expect([[...new Set(api.github.requests.map(({ token }) => token))], stranger.paths]).toEqual([
    ["from-gh-for-127.0.0.1", "gh", "github"],
    [],
  ]);
  for (const server of [api, stranger]) server.close();
});
