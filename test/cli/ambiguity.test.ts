import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { createLocks, memoryStore } from "../../src/index.js";
import { parseDuration } from "../../src/support/duration.js";
import { command } from "../helpers/command.js";
import { CLI, node, scratch } from "../helpers/processes.js";

const argsOf = (line: string) => ["--git", "locks.git", ...line.split(" ")];

test.each([
  ["run k echo deploy -m hello", '"-m" could be meant for branch-lock or for "echo"'],
  ["run k echo -m echo", '"-m" could be meant'],
  ["run k --shared df -h", '"-h" could be meant'],
  ["run k echo test -- --watch", '"--" could be meant'],
  ["deploy run production echo --reason=secret", '"--reason" could be meant'],
  ["queue work q -w 1m echo --json", '"--json" could be meant'],
  ["prune --idle-for 6M", "minutes or months"],
])("%s is refused before anything is taken", async (line, cause) => {
  const cwd = scratch();
  expect(await command(argsOf(line), { cwd })).toMatchObject({
    code: 2,
    stdout: "",
    stderr: expect.stringContaining(cause),
  });
  expect(existsSync(join(cwd, "locks.git/refs/heads/lock__k"))).toBe(false);
});

test.each([
  ["run k echo hi", "hi\n"],
  ["run k -w 1m echo hi - -5", "hi - -5\n"],
  ["run -w1m --shared -m -- k --ttl=1H echo hi", "hi\n"],
  ["run k -m why -- echo deploy -m hello -- x", "deploy -m hello -- x\n"],
  ["run -- k echo a -m b", "a -m b\n"],
])("%s has one meaning", async (line, stdout) =>
  expect(await node([CLI, ...argsOf(line)])).toMatchObject({ code: 0, stdout }),
);

test("a capital M is minutes only after a longer unit or before seconds", async () => {
  expect(["6M", "6 M", "1.5M", "1M2D"].map(parseDuration)).toEqual(Array(4).fill(undefined));
  expect(["10 MIN", "1H", "1H30M", "1M30S", "5MS"].map(parseDuration)).toEqual([6e5, 36e5, 54e5, 9e4, 5]);
  await expect(createLocks({ store: memoryStore() }).prune({ idleFor: "6M" })).rejects.toMatchObject({
    code: "INVALID_INPUT",
    message: expect.stringContaining("minutes or months"),
  });
});

test("a capital M in --since is minutes, with a warning", async () => {
  const { code, stderr } = await command(argsOf("history k --since 5M"));
  expect([code, stderr]).toEqual([0, expect.stringContaining("--since has a capital M, which means minutes")]);
});
