// The launcher that the setup action writes for cmd and PowerShell.
import { cpSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { ROOT, scratch } from "../helpers/processes.js";
import { HAS_WINDOWS, useWindows, windowsPath } from "./windows.js";

/** A later step with `shell: cmd`. */
const STEP = `process.exit(require("node:child_process").spawnSync(process.argv[1], { shell: true, stdio: "inherit" }).status)`;

describe.runIf(HAS_WINDOWS)("on Windows", () => {
  const { node, write } = useWindows();

  test.each(["plain", "René 日本", "R&D 100% (x86)"])("setup's launcher works under the folder %s", async (name) => {
    const folder = join(scratch(), name);
    mkdirSync(join(folder, "temp"), { recursive: true });
    cpSync(join(ROOT, "examples/action/dist"), join(folder, "dist"), { recursive: true });
    const [envFile, pathFile] = ["env", "path"].map((file) => join(folder, file));
    for (const file of [envFile, pathFile]) writeFileSync(file, "");
    const setup = await node([windowsPath(join(folder, "dist/setup/main.mjs"))], {
      env: {
        RUNNER_TEMP: windowsPath(join(folder, "temp")),
        GITHUB_ENV: windowsPath(envFile),
        GITHUB_PATH: windowsPath(pathFile),
      },
    });
    expect(setup.code).toBe(0);

    const exported = readFileSync(envFile, "utf8").matchAll(/^(\w+)<<.*\r\n(.*)\r\n/gm);
    const env = Object.fromEntries([...exported].map(([, variable, value]) => [variable, value]));
    write("work.cjs", 'console.log(require("branch-lock").LockError.name); process.exit(3);');
    const step = await node(["-e", STEP, "branch-lock run k -- node work.cjs"], {
      env,
      path: [readFileSync(pathFile, "utf8").trim()],
    });
    expect(step).toMatchObject({ code: 3, stdout: "LockError\n" });
  });
});
