// Pools, groups, and holds by id or owner, in the root action and on the command line.
import { expect, test } from "vitest";
import { createLocks } from "../../src/index.js";
import { CLI } from "../helpers/processes.js";
import { useSteps } from "../helpers/steps.js";

const steps = useSteps();
const step = (inputs) => steps.job().uses("", { mode: "lock", ...inputs });
const cli = (...args) => steps.job().run(process.execPath, [CLI, ...args], { env: { GITHUB_TOKEN: "token" } });
const locks = () => createLocks(steps.server.options);
const held = async () => (await locks().list()).filter(({ locked }) => locked).map(({ key }) => key);
const hoursLeft = async (key: string) =>
  Math.round(((await locks().check(key)).holders[0].expiresAt - Date.now()) / 3_600_000);

test("any_of takes a free key, and all_of all or none", async () => {
  await locks().acquire("b");
  const one = await step({ any_of: "b\nc", post_unlock: true });
  expect([one.outputs.key, await held()]).toEqual(["c", ["b", "c"]]);
  await one.post();
  expect([(await step({ all_of: "a, b" })).outputs.already_locked, await held()]).toEqual(["true", ["b"]]);
  const all = await step({ all_of: '["c", "a"]', post_unlock: true });
  expect([all.outputs.key, await held()]).toEqual(['["c","a"]', ["a", "b", "c"]]);
  await all.post();
  expect(await held()).toEqual(["b"]);
});

test("a lock step's outputs assert, renew and unlock its holds", async () => {
  const { key: all_of, lock_id } = (await step({ all_of: "b, a", ttl: "1h" })).outputs;
  expect((await step({ mode: "assert", all_of, lock_id })).code).toBe(0);
  await step({ mode: "renew", all_of, lock_id, ttl: "3h" });
  expect([await hoursLeft("a"), await hoursLeft("b")]).toEqual([3, 3]);
  await step({ mode: "unlock", all_of, lock_id });
  expect(await held()).toEqual([]);
  for (const mode of ["assert", "renew"])
    expect((await step({ mode, key: "b", lock_id: lock_id.split(",")[0], ttl: "1h" })).log).toMatch(
      /::error::.*does not hold/,
    );
});

test("a superseded ordinal fails, unless it is to be ignored", async () => {
  await (await locks().acquire("k", { ordinal: 5 })).release();
  const old = (inputs) => step({ key: "k", ordinal: 4, ...inputs });
  const outputs = { locked: "false", superseded: "true" };
  expect(await old({ ignore_already_locked_error: true })).toMatchObject({ code: 1, outputs });
  expect(await old({ ignore_superseded_error: true })).toMatchObject({ code: 0, outputs });
});

test("unlock with an owner and no key frees that owner's keys", async () => {
  for (const [key, owner] of Object.entries({ a: "pr:1", b: "pr:2", c: "pr:1" })) await locks().acquire(key, { owner });
  await step({ mode: "unlock", owner: "pr:1" });
  expect(await held()).toEqual(["b"]);
});

test.each([
  [{}, "key is missing"],
  [{ mode: "unlock" }, "key is missing"],
  [{ mode: "unlock", owner: "pr:1", key: "" }, "key is empty"],
  [{ mode: "unlock", owner: "pr:1", all_of: "" }, "key is empty"],
  [{ mode: "unlock", owner: "pr:1", all_of: "[]" }, "names no key"],
  [{ mode: "unlock", any_of: "a,b" }, 'does not take "any_of"'],
  [{ mode: "unlock", all_of: "a,b", lock_id: "x" }, "an id for each"],
  [{ key: "a", any_of: "b" }, "not both"],
  [{ mode: "assert", key: "a" }, '"lock_id"'],
  [{ mode: "assert", key: "a", lock_id: "" }, '"lock_id"'],
  [{ mode: "renew", key: "a", lock_id: "x" }, '"ttl" is missing'],
])("%j fails with its cause, and makes no request", async (inputs, cause) => {
  expect(await step(inputs)).toMatchObject({ code: 1, log: expect.stringContaining(cause) });
  expect(steps.server.github.requests).toEqual([]);
});

test("the command line locks, asserts, renews and unlocks a group, and takes one of a pool", async () => {
  const ids = (await cli("lock", "--all-of", "b,a", "--ttl", "1h")).stdout.trim();
  expect((await cli("lock", "--any-of", "a,c")).stdout).toMatch(/^\w+ c\n$/);
  expect((await cli("assert", "--all-of", "b,a", "--id", ids)).code).toBe(0);
  expect((await cli("assert", "--all-of", "a,b", "--id", ids)).code).toBe(1);
  expect((await cli("renew", "b", "--id", ids.split(",")[0], "--ttl", "3h")).stdout).toMatch(/^20\S+Z\n$/);
  expect([await hoursLeft("a"), await hoursLeft("b")]).toEqual([1, 3]);
  await cli("unlock", "--all-of", "b,a", "--id", ids);
  expect(await held()).toEqual(["c"]);
  expect((await cli("lock", "a,b", "--all-of", "--any-of")).code).toBe(2);
});

test("run holds a pool's key or a group while its command runs", async () => {
  await locks().acquire("a");
  const script = `echo "$BRANCH_LOCK_KEY"; "$0" "$1" assert --all-of "$BRANCH_LOCK_KEY" --id "$BRANCH_LOCK_ID" && exit 3`;
  const run = (...flags) => cli("run", ...flags, "--", "sh", "-c", script, process.execPath, CLI);
  expect(await run("--any-of", "a,b")).toMatchObject({ code: 3, stdout: "b\n" });
  expect(await run("--all-of", "c,b")).toMatchObject({ code: 3, stdout: '["c","b"]\n' });
  expect([(await run("--all-of", "b,a")).code, await held()]).toEqual([75, ["a"]]);
});

test("deploy run --record goes by the exit code, and deploy lock takes a ttl", async () => {
  const deploy = (code: number) =>
    cli("deploy", "run", "staging", "--record", "--sha", "abcdef0", "--", "sh", "-c", `exit ${code}`);
  expect([(await deploy(3)).code, (await deploy(0)).code]).toEqual([3, 0]);
  expect(steps.recorded()).toEqual(["staging failure", "staging success"]);
  expect((await cli("deploy", "lock", "staging", "--ttl", "2h")).stdout).toMatch(/, until 20/);
});

test("a command that is stopped has not succeeded, though it exits with 0", async () => {
  const graceful = [
    process.execPath,
    "-e",
    'process.on("SIGTERM", () => process.exit(0)); console.log("up"); setInterval(() => {}, 1000)',
  ];
  await cli("queue", "create-job", "q");
  for (const args of ["deploy run staging --record --sha abcdef0 --", "queue work q --"]) {
    const running = cli(...args.split(" "), ...graceful);
    await running.said(/^up$/m);
    running.child.kill("SIGTERM");
    await running;
  }
  expect([steps.recorded(), await steps.jobs()]).toEqual([["staging failure"], ["pending"]]);
});

test("unlock with the id of a hold that was forced open says so", async () => {
  const { lock_id } = (await step({ key: "k" })).outputs;
  await step({ mode: "unlock", key: "k" });
  await (await locks().acquire("k")).release();
  for (const unlock of [step({ mode: "unlock", key: "k", lock_id }), cli("unlock", "k", "--id", lock_id)])
    expect((await unlock).log).toMatch(/was lost at .* forced it open.* It was then taken by/);
});

test("one job deploys to staging and then to production, once it has finished staging", async () => {
  const { uses } = steps.job();
  const deploy = (environment: string, more = {}) =>
    uses("deploy", { environment, order: "staging, production", ...more });
  const staging = await deploy("staging");
  expect(await deploy("production")).toMatchObject({ code: 1, log: expect.stringContaining('"mode: finish"') });
  const finish = await uses("deploy", { mode: "finish", environment: "staging" });
  const production = await deploy("production");
  for (const each of [production, finish, staging]) expect((await each.post()).log).not.toContain("::warning");
  expect([finish.outputs.released, steps.recorded()]).toEqual(["true", ["staging success", "production success"]]);
});
