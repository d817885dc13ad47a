// Stopping the user's program on Windows, which has no signals, once its hold is lost.
import { existsSync, writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { createLocks } from "../../src/index.js";
import { CLI } from "../helpers/processes.js";
import { HAS_WINDOWS, IS_WINE, useWindows, windowsPath } from "./windows.js";

/** Works until the file `stop` appears, and then writes the file `survived`. The timeout only cleans up. */
const WORK = `
  const fs = require("node:fs");
  setInterval(() => fs.existsSync("stop") && (fs.writeFileSync("survived", ""), process.exit()), 50);
  setTimeout(process.exit, 100_000);
  console.error("working as " + process.pid);`;

/** A preload that passes taskkill's arguments through the function whose source is `change`. */
const changeTaskkill = (change: string) => `
  const processes = require("node:child_process");
  const { spawnSync } = processes;
  processes.spawnSync = (program, args, options) =>
    spawnSync(program, /taskkill/.test(program) ? (${change})(args) : args, options);
  require("node:module").syncBuiltinESMExports();`;

describe.runIf(HAS_WINDOWS)("on Windows, once the hold is lost", () => {
  const { node, write, file, options } = useWindows();

  async function loseHold(command: string[], change = "(args) => args") {
    write("work.cjs", WORK);
    write("work.cmd", "@node work.cjs\r\n");
    write("preload.cjs", changeTaskkill(change));
    const running = node([
      "--require",
      "./preload.cjs",
      windowsPath(CLI),
      "run",
      "k",
      "--ttl",
      "10s",
      "--",
      ...command,
    ]);
    await running.said(/working as/);
    await createLocks(options()).release("k", { force: true });
    return running;
  }

  async function isWorking(stderr: string) {
    const [, pid] = /working as (\d+)/.exec(stderr);
    return (await node(["-e", `process.kill(${pid}, 0)`])).code === 0;
  }

  // Wine's taskkill has no /T, so there the command is a single process and the flag is dropped.
  test(`taskkill ends ${IS_WINE ? "the command" : "a batch file and its tool"}, with no warning about it`, async () => {
    const { code, stderr } = await (IS_WINE
      ? loseHold(["node", "work.cjs"], '(args) => args.filter((arg) => arg !== "/T")')
      : loseHold(["work.cmd"]));
    expect(stderr).not.toContain("taskkill");
    expect([code, await isWorking(stderr)]).toEqual([1, false]);
  });

  test("a taskkill that fails is reported, since the work goes on", async () => {
    write(
      "parent.cjs",
      'require("node:child_process").spawn("node", ["work.cjs"], { stdio: "inherit", detached: true });',
    );
    const { code, stderr } = await loseHold(["node", "parent.cjs"], '() => ["/no-such-flag"]');
    const wasWorking = await isWorking(stderr);
    writeFileSync(file("stop"), "");
    await expect.poll(() => existsSync(file("survived")), { timeout: 60_000 }).toBe(true);
    expect([code, wasWorking]).toEqual([1, true]);
    expect(stderr.match(/taskkill failed.*may still be running, without the hold/g)).toHaveLength(1);
  });
});
