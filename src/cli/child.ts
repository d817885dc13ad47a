// Running the user's command while a hold lasts.
import { spawn, spawnSync } from "node:child_process";
import type { Lock } from "../lock/handle.js";
import { marginMs } from "../lock/tenure.js";
import { parseDuration, type Duration } from "../support/duration.js";
import { onAbort, sleep } from "../support/time.js";
import { exitCodeOf, STOP_SIGNALS, type Session } from "./command.js";

export function lockVariables({ id, fencingToken }: Lock): Record<string, string> {
  return { BRANCH_LOCK_ID: id, BRANCH_LOCK_FENCING_TOKEN: String(fencingToken) };
}

/** Runs the arguments after the name, with no shell, and answers their exit code once they have ended. */
export async function runChild(
  session: Session<{ ttl?: Duration }>,
  variables: Record<string, string>,
  lost: AbortSignal,
): Promise<number> {
  const {
    rest: [program = "", ...args],
    terminal,
    flags,
    signal,
  } = session;
  signal.throwIfAborted();
  lost.throwIfAborted();
  terminal.endLiveLine();
  // It stays in our process group, so that whatever kills the group does not leave it running unguarded.
  const child = spawn(program, args, { stdio: "inherit", env: { ...process.env, ...variables } });

  const forward = (name: NodeJS.Signals): void => {
    // A terminal has sent these to the command already, and to many a tool a second one means "abort at once".
    if (!process.stdin.isTTY || (name !== "SIGINT" && name !== "SIGQUIT")) child.kill(name);
  };
  for (const name of STOP_SIGNALS) process.on(name, forward);
  let stopping: Promise<void> | undefined;
  const stopListening = onAbort(lost, () => {
    terminal.warn("The hold is lost. Stopping the command.");
    // It must be gone before the margin is up, when another may take the key.
    if (child.pid !== undefined)
      stopping = stopTree(child.pid, Math.min(0.8 * marginMs(parseDuration(flags.ttl)), 10_000));
  });
  try {
    return await new Promise<number>((resolve) => {
      child.on("exit", (code, name) => resolve(name ? exitCodeOf(name) : (code ?? 1)));
      child.on("error", (error: NodeJS.ErrnoException) => {
        const isMissing = error.code === "ENOENT";
        terminal.error(
          `Cannot run "${program}": ${isMissing ? "there is no such program. For a shell command, use: sh -c '…'" : error.message}`,
        );
        resolve(isMissing ? 127 : 126);
      });
    });
  } finally {
    stopListening();
    await stopping;
    for (const name of STOP_SIGNALS) process.off(name, forward);
  }
}

/** A script's children would go on working after the script itself has ended. */
async function stopTree(root: number, graceMs: number): Promise<void> {
  const send = (pids: number[], name: NodeJS.Signals | 0): number[] =>
    pids.filter((pid) => {
      try {
        return process.kill(pid, name);
      } catch {
        return false;
      }
    });
  let left = send(withDescendants([root]), "SIGTERM");
  for (let waitedMs = 0; left.length > 0 && waitedMs < graceMs; waitedMs += 50) {
    await sleep(50);
    left = send(left, 0);
  }
  if (left.length > 0) send(withDescendants(left), "SIGKILL");
}

/** Where there is no `ps`, only the roots are known. */
function withDescendants(roots: number[]): number[] {
  const { status, stdout } = spawnSync("ps", ["-A", "-o", "pid=", "-o", "ppid="], { encoding: "utf8" });
  const processes = status === 0 ? stdout.split("\n").map((line) => line.trim().split(/\s+/).map(Number)) : [];
  const tree = new Set(roots);
  for (const member of tree) {
    for (const [pid, parent] of processes) if (pid && parent === member) tree.add(pid);
  }
  return [...tree];
}
