// Starting the user's program on Windows, where npm and many other tools are batch files.
import { describe, expect, test } from "vitest";
import { createJobQueue, createLocks } from "../../src/index.js";
import { HAS_WINDOWS, IS_WINE, useWindows } from "./windows.js";

const PRINT_ARGUMENTS = "console.log(JSON.stringify(process.argv.slice(2)));";

describe.runIf(HAS_WINDOWS)("on Windows", () => {
  const { cli, write, options } = useWindows();

  function writeBatchFile() {
    write("print.cjs", PRINT_ARGUMENTS);
    write("deploy.cmd", "@node print.cjs %*\r\n");
  }

  test("run finds npm, which is a batch file on the PATH", async () => {
    write("package.json", JSON.stringify({ scripts: { test: "node key.cjs" } }));
    write("key.cjs", "console.log(`holding ${process.env.BRANCH_LOCK_KEY}`);");
    write(".npmrc", "update-notifier=false\n");
    const result = await cli("run", "k", "--", "npm", "test");
    expect(result).toMatchObject({ code: 0, stdout: expect.stringContaining("holding k") });
    expect(result.stderr).not.toContain("not found");
  });

  test.each([
    ["run k", "deploy.cmd"],
    ["run k", "./deploy"],
    ["deploy run staging", "deploy.cmd"],
    ["queue work q", "deploy"],
  ])("%s starts the batch file %s, and its arguments stay text", async (command, program) => {
    writeBatchFile();
    await createJobQueue("q", options()).createJob();
    const args = ["x&echo no", "a|b", "<c>", "two words", "", "é", "(d)", "!OS!"];
    const result = await cli(...command.split(" "), "--", program, ...args);
    expect(result).toMatchObject({ code: 0, stdout: `${JSON.stringify(args)}\n` });
  });

  test.for(["%OS%", "100%", 'say "x&echo no"', '"&echo no', "a^b", "C:\\folder\\"])(
    "a batch file gets the argument %s as text",
    async (argument, { skip }) => {
      skip(IS_WINE && argument.includes("%"), "Wine's cmd expands a batch file's arguments a second time");
      writeBatchFile();
      const result = await cli("run", "k", "--", "deploy.cmd", argument);
      expect(result).toMatchObject({ code: 0, stdout: `${JSON.stringify([argument])}\n` });
    },
  );

  test("an .exe gets any argument as text, even one with a line break", async () => {
    write("print.cjs", PRINT_ARGUMENTS);
    const args = ["x&echo no", "%OS%", 'a"b', "one\ntwo"];
    const result = await cli("run", "k", "--", "node", "print.cjs", ...args);
    expect(result).toMatchObject({ code: 0, stdout: `${JSON.stringify(args)}\n` });
  });

  test("a script with a #! line is run by its interpreter", async () => {
    write("deploy", `#!/usr/bin/env node\n${PRINT_ARGUMENTS}`);
    expect(await cli("run", "k", "--", "./deploy", "x&y")).toMatchObject({ code: 0, stdout: '["x&y"]\n' });
  });

  test.each([1, 3])("run passes on a batch file's exit code %i, and releases", async (code) => {
    write("fail.cmd", `@exit ${code}\r\n`);
    expect((await cli("run", "k", "--", "fail.cmd")).code).toBe(code);
    expect((await createLocks(options()).check("k")).locked).toBe(false);
  });

  test("a line break for a batch file is refused, and a worker puts its job back", async () => {
    writeBatchFile();
    const queue = createJobQueue("q", options());
    await queue.createJob();
    const result = await cli("queue", "work", "q", "--", "deploy.cmd", "x\necho no");
    expect(result).toMatchObject({ code: 126, stdout: "", stderr: expect.stringContaining("line breaks") });
    expect(await queue.list()).toMatchObject([{ state: "pending" }]);
  });

  test("a file that is no program is refused, and not opened in its application", async () => {
    write("deploy.ps1", "Write-Output hello\r\n");
    const result = await cli("run", "k", "--", "./deploy.ps1");
    expect(result).toMatchObject({ code: 126, stderr: expect.stringContaining("pwsh -File") });
  });

  test("a missing program is reported before the wait, and then exits with 127 and advice for Windows", async () => {
    const lock = await createLocks(options()).acquire("k");
    const running = cli("run", "k", "--wait", "2m", "--", "typo");
    await running.said(/Waiting/);
    await lock.release();
    const { code, stderr } = await running;
    expect(stderr).toMatch(/"typo" was not found.*Waiting.*no such program.*cmd \/c/s);
    expect(code).toBe(127);
  });
});
