// Runs git as a child process, with a timeout and the call's abort signal. A git that has locked a ref is never killed.
import { spawn, type ChildProcess } from "node:child_process";
import { closeSync, openSync } from "node:fs";
import { LockError } from "../../support/errors.js";
import type { Operation } from "../../support/operation.js";
import { clamp, MINUTE, monotonicNow, SECOND, unlessAborted } from "../../support/time.js";

/** Variables that would point git at another repository. They are set when this program runs inside a git hook. */
const REPOSITORY_VARIABLES =
  /^GIT_(DIR|WORK_TREE|INDEX_FILE|COMMON_DIR|NAMESPACE|OBJECT_DIRECTORY|ALTERNATE_OBJECT_DIRECTORIES|QUARANTINE_PATH|SHALLOW_FILE|GRAFT_FILE)$/;

/** A command that takes longer is taken to hang, and is killed so that the call can retry. */
const MAX_TIMEOUT_MS = MINUTE;
/** A command that starts just before its call's deadline still gets time for a login and a few round trips. */
const MIN_TIMEOUT_MS = 5 * SECOND;

export interface Settings {
  /** The repository to run in. By default git uses that of the working folder. */
  gitDir?: string;
  input?: string | Buffer;
  env?: Record<string, string>;
  /**
   * The command locks a ref of a store on this machine. Killing it could leave git's lock file behind, which would
   * block the key for good. So the command is left to finish, and runs in its own process group, where Ctrl-C does not
   * reach it.
   */
  locksRef?: boolean;
}

export interface Exit {
  /** The exit code. Undefined if git was killed or timed out. */
  status: number | undefined;
  stdout: Buffer;
  stderr: string;
}

/** Runs git with no shell. Callers must keep users' text out of any position where git would read it as an option. */
export async function runGit(args: string[], operation: Operation, settings: Settings): Promise<Exit> {
  operation.signal?.throwIfAborted();
  const { gitDir, input, env, locksRef = false } = settings;
  // In its own process group, git can be killed together with helpers such as ssh. But ssh cannot prompt for a
  // passphrase there, so at a terminal git stays in this process's group.
  const hasOwnGroup = process.platform !== "win32" && (locksRef || !hasTerminal());
  const inherited = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !REPOSITORY_VARIABLES.test(name)),
  );
  const where = gitDir === undefined ? [] : [`--git-dir=${gitDir}`];
  const child = spawn("git", [...where, "-c", "gc.auto=0", "-c", "maintenance.auto=false", ...args], {
    env: { ...inherited, LC_ALL: "C", GIT_TERMINAL_PROMPT: "0", GIT_NO_REPLACE_OBJECTS: "1", ...env },
    detached: hasOwnGroup,
    windowsHide: true,
  });
  const [output, errors]: [Buffer[], Buffer[]] = [[], []];
  child.stdout.on("data", (chunk: Buffer) => output.push(chunk));
  child.stderr.on("data", (chunk: Buffer) => errors.push(chunk));
  // A git that fails early closes its stdin. The write error is ignored, since stderr has the real cause.
  child.stdin.on("error", () => undefined).end(input);

  let timer: NodeJS.Timeout | undefined;
  const ended = new Promise<number | undefined>((resolve, reject) => {
    const remainingMs = (operation.deadline ?? Infinity) - monotonicNow();
    timer = setTimeout(() => resolve(undefined), clamp(remainingMs, MIN_TIMEOUT_MS, MAX_TIMEOUT_MS));
    child.on("close", (status) => resolve(status ?? undefined));
    // Once git is killed, a helper such as ssh may still keep its output open.
    child.on("exit", (_, signal) => signal && resolve(undefined));
    child.on("error", (cause) => {
      const message = `Cannot run git: ${cause.message}. Install git, and put it on the PATH.`;
      reject(new LockError("STORE_UNAVAILABLE", message, { key: operation.key }));
    });
  });
  try {
    const status = await unlessAborted(ended, operation.signal);
    return { status, stdout: Buffer.concat(output), stderr: Buffer.concat(errors).toString() };
  } finally {
    clearTimeout(timer);
    if (!locksRef) stop(child, hasOwnGroup);
    unrefChild(child);
  }
}

function stop(child: ChildProcess, hasOwnGroup: boolean): void {
  if (child.pid === undefined || child.exitCode !== null || child.signalCode !== null) return;
  try {
    process.kill(hasOwnGroup ? -child.pid : child.pid);
  } catch {
    // The process has just exited.
  }
}

/**
 * Lets this process exit while the child still runs. The pipes stay open, because a closed pipe would kill the child
 * with SIGPIPE.
 */
function unrefChild(child: ChildProcess): void {
  for (const handle of [child, ...child.stdio]) (handle as { unref?(): void } | null)?.unref?.();
}

function hasTerminal(): boolean {
  try {
    closeSync(openSync("/dev/tty", "r"));
    return true;
  } catch {
    return false;
  }
}
