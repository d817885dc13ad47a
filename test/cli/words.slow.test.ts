// The command line speaks of its own flags, and answers the words of other tools.
import type { Command } from "commander";
import { afterEach, beforeEach, expect, test } from "vitest";
import { createProgram } from "../../src/cli/run.js";
import { createJobQueue, createLocks } from "../../src/index.js";
import { whyNotStarted } from "../../src/recipes/queue/worker.js";
import { NO_OPTIONS, Words } from "../../src/support/wording.js";
import { command } from "../helpers/command.js";
import { startServer } from "../helpers/http.js";
import { CLI, node, scratch } from "../helpers/processes.js";

let server;
beforeEach(async () => void (server = await startServer()));
afterEach(() => server.close());

/** What the command writes. */
async function said(...args: string[]) {
  const env = { GITHUB_API_URL: server.url, GITHUB_TOKEN: "test-token", GITHUB_REPOSITORY: "acme/shop" };
  const { stdout, stderr } = await command(args, { env });
  return stderr + stdout;
}

/** Too long for any text, and no name, number or duration. */
const BAD = `\x01${"x".repeat(33_000)}`;
const SHA = "a".repeat(40);
const ARGUMENTS = { environment: "production", id: "1", number: "1", mode: "should-execute" };
const REQUIRED = { "--sha": SHA, "--order": "production", "--ttl": "1m" };
/** Without these, the flag would not be read, or another mistake would come first. */
function companionsOf(path: string, flag: string) {
  if (path === "unlock") return ["--id", "--owner"].includes(flag) ? [] : ["--force"];
  if (path === "check") return ["--wait", "1s"];
  if (path !== "runs") return [];
  if (["--settle", "--poll-interval"].includes(flag)) return ["--mode", "should-complete", "--past-run-id", "1"];
  return ["--workflow", "a.yml", "--branch", "main", "--run-number", "1"];
}

const leavesOf = (command: Command, path = []) =>
  command.commands.length === 0
    ? [[path.join(" "), command]]
    : command.commands.flatMap((each) => leavesOf(each, [...path, each.name()]));

test.each(leavesOf(createProgram([], process)))(
  "%s names each flag that is given a bad value",
  async (path, command) => {
    const operands = command.registeredArguments.filter((each) => each.name() !== "command");
    const child = operands.length < command.registeredArguments.length ? ["--", process.execPath, "--version"] : [];
    const required = command.options.flatMap(({ mandatory, long }) => (mandatory ? [long, REQUIRED[long] ?? "x"] : []));
    const start = [...path.split(" "), ...operands.map((each) => ARGUMENTS[each.name()] ?? "k"), ...required];
    // Any text is a path, and pr-environment connects to nothing.
    const isRead = ({ long }) => long !== "--git" && (!path.endsWith("pr-environment") || long === "--pr");
    for (const { long } of command.options.filter((flag) => flag.required && !flag.hidden && isRead(flag))) {
      const text = await said(...start, ...companionsOf(path, long), long, BAD, ...child);
      expect.soft(text.slice(0, 300), long).toContain(long);
      expect.soft(text.slice(0, 300), long).not.toMatch(/the options|the context|milliseconds|"[a-z]+[A-Z]\w+"/);
    }
  },
);

test("advice names a flag, and a holder's text that looks like an option stays as it is", async () => {
  const message = '"wait" in the options, "heldUntil"';
  await createLocks({ ...server.options, context: { actor: "someone else" } }).acquire("k", { message });
  expect(await said("lock", "k")).toContain(`: ${message}. Allow a wait with --wait, or try again later.`);
  expect(await said("lock", "k", "--wait", "600")).toBe(
    'error: --wait must be a duration with a unit, such as "90s" or "10m", but is "600".\n',
  );
  expect(await said("lock", "k", "--reentrant")).toContain("--reentrant needs --owner");
  expect(await said("lock", "k", "--max-holders", "2")).toContain("held with --max-holders 1, not 2");
  expect(await said("lock", "k", "--held-until", "job")).toMatch(/--held-until needs .* use --ttl\.\n$/);
  expect(await said("deploy", "run", "staging", "--record", "--", "true")).toContain("--sha is missing");
  expect(await said("unlock", "k", "--force")).toMatch(/^Unlocked "k" by force, which put out someone else [^\n]*\n$/);
  expect(await said("audit", "k", "-f", "md")).toMatch(/^\| /m);
});

test("a start that gets no job says whether the first one is running", async () => {
  const queue = createJobQueue("q", server.options);
  const job = await queue.createJob();
  expect(whyNotStarted(job, new Words(NO_OPTIONS))).toMatch(/Job 1 is not running, but .* ahead in line\.$/);
  await queue.startJob();
  expect(await said("queue", "start-job", "q")).toContain("Job 1 is still running. Allow more time with --wait");
});

test.each([
  ["status k", "check or list"],
  ["acquire k", "lock"],
  ["release k", "unlock"],
  ["deploy status", "details"],
  ["run k --timeout 5m -- true", "--wait"],
  ["deploy lock staging --message=x", "--reason"],
])("%s is answered with %s", async (typed, meant) => {
  const stderr = expect.stringContaining(`(Did you mean ${meant}?)`);
  expect(await command(typed.split(" "))).toMatchObject({ code: 2, stdout: "", stderr });
});

test("a run inside a run of the same key is told that it would wait for itself", async () => {
  const run = [CLI, "--git", "locks.git", "run", "k", "--"];
  const { code, stderr } = await node([...run, process.execPath, ...run, "true"], { cwd: scratch() });
  expect([code, stderr]).toEqual([
    75,
    expect.stringMatching(/started this one already holds .* same --owner, and set --reentrant/),
  ]);
});
