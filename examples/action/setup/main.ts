// The setup action. It puts a launcher for the bundled command line on the PATH, and the library on NODE_PATH.
import { mkdtempSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { fileURLToPath } from "node:url";
import * as core from "@actions/core";
import { requestMarker, SHARED_MARKER } from "../../../src/ci/post-marker.js";
import { text } from "../inputs.js";
import { log, runStep } from "../step.js";

/** The bundled package's folder. The path is relative to the built file, dist/setup/main.mjs. */
const PACKAGES = fileURLToPath(new URL("../packages", import.meta.url));
/** The launchers use the runner's own Node, since a job's container may have none. */
const NODE = process.execPath;
const CLI = join(PACKAGES, "branch-lock", "dist", "cli", "main.mjs");

function quoteForSh(path: string): string {
  return `'${path.replaceAll("'", "'\\''")}'`;
}

/**
 * cmd.exe reads a batch file in the console's code page, so only ASCII is safe in one. Variables are Unicode, so any
 * other path is exported as `variable`. An ASCII path stays in the file, where it survives a cleared environment.
 */
function quoteForCmd(path: string, variable: string): string {
  if (/^[ -~]*$/.test(path)) return `"${path.replaceAll("%", "%%")}"`;
  core.exportVariable(variable, path);
  return `"%${variable}%"`;
}

await runStep({}, () => {
  const folder = mkdtempSync(join(process.env.RUNNER_TEMP || tmpdir(), "branch-lock-"));
  // `exec` replaces the shell, so a signal sent to the launcher reaches the command. Git's bash on Windows uses this
  // too.
  const script = `#!/bin/sh\nexec ${quoteForSh(NODE)} ${quoteForSh(CLI)} "$@"\n`;
  writeFileSync(join(folder, "branch-lock"), script, { mode: 0o755 });
  if (process.platform === "win32") {
    const batch = `@${quoteForCmd(NODE, "BRANCH_LOCK_NODE")} ${quoteForCmd(CLI, "BRANCH_LOCK_CLI")} %*\r\n`;
    writeFileSync(join(folder, "branch-lock.cmd"), batch);
  }
  core.addPath(folder);

  const otherPaths = (process.env.NODE_PATH ?? "").split(delimiter).filter((path) => path && path !== PACKAGES);
  core.exportVariable("NODE_PATH", [PACKAGES, ...otherPaths].join(delimiter));
  core.exportVariable("BRANCH_LOCK_JOB_ID", text("job_id") ?? "");
  core.exportVariable(SHARED_MARKER, requestMarker() ?? "");
  log.info("branch-lock is on the PATH. Give each step that runs it a GITHUB_TOKEN.");
});
