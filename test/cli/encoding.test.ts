import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { command } from "../helpers/command.js";
import { CLI, scratch, start } from "../helpers/processes.js";

test("a key that a shell read from a UTF-16 file gets a warning about its encoding", async () => {
  const cwd = scratch();
  writeFileSync(join(cwd, "key.txt"), Buffer.from("\ufeffwebsite", "utf16le"));
  const script = '"$0" "$1" --git locks.git lock "$(cat key.txt)"';
  expect(await start("sh", ["-c", script, process.execPath, CLI], { cwd })).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/^Warning: <key> contains U\+FFFD.*UTF-16.*as UTF-8\.$/m),
  });
});

test.each([
  ["lock café", []],
  ["lock k --owner Jos\ufffd", ["--owner"]],
  ["--as Jos\ufffd queue create-job \ufffdmail", ["<name>", "--as"]],
  ["run k -- true \ufffd", []],
])("%s warns of the encoding of %j", async (line, names) => {
  const { code, stderr } = await command(["--git", "locks.git", ...line.split(" ")]);
  expect([code, stderr.match(/\S+(?= contains U\+FFFD)/g) ?? []]).toEqual([0, names]);
});
