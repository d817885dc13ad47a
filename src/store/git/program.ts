// Runs the git program, within a call's deadline and signal, and never so that it leaves a lock file behind.
import { spawn, type ChildProcess } from "node:child_process";
import { closeSync, openSync } from "node:fs";
import { LockError } from "../../support/errors.js";
import type { Operation } from "../../support/operation.js";
import { clamp, MINUTE, monotonicNow, SECOND, unlessAborted } from "../../support/time.js";

/** What git, or a hook that called us, sets to point at some other repository. */
const FOREIGN_VARIABLES =
  /^GIT_(DIR|WORK_TREE|INDEX_FILE|COMMON_DIR|NAMESPACE|OBJECT_DIRECTORY|ALTERNATE_OBJECT_DIRECTORIES|QUARANTINE_PATH|SHALLOW_FILE|GRAFT_FILE)$/;

const LONGEST_COMMAND_MS = MINUTE;
/** A command that begins just before its call's deadline still gets this long: a login and a few round trips. */
const SHORTEST_COMMAND_MS = 5 * SECOND;

export interface Settings {
  /** Without one, git finds the working folder's. */
  gitDir?: string;
  input?: string | Buffer;
  env?: Record<string, string>;
  /**
   * Whether it locks a ref of a store on this machine. A signal at the wrong moment would leave the lock file
   * behind, and block the key for good. So it gets none, not even our process group's, and is left to finish.
   */
  locksRef?: boolean;
}

export interface Exit {
  /** Undefined if it was killed, or gave no answer in time. */
  status: number | undefined;
  stdout: Buffer;
  stderr: string;
}

/** There is no shell, and no caller's text may ever be in an option's place. */
export async function runGit(args: string[], operation: Operation, settings: Settings): Promise<Exit> {
  operation.signal?.throwIfAborted();
  const { gitDir, input, env, locksRef = false } = settings;
  // In a group of its own, git can be stopped together with its helpers. But there ssh cannot ask for a passphrase.
  const hasOwnGroup = process.platform !== "win32" && (locksRef || !hasTerminal());
  const inherited = Object.fromEntries(Object.entries(process.env).filter(([name]) => !FOREIGN_VARIABLES.test(name)));
  const where = gitDir === undefined ? [] : [`--git-dir=${gitDir}`];
  const child = spawn("git", [...where, "-c", "gc.auto=0", "-c", "maintenance.auto=false", ...args], {
    env: { ...inherited, LC_ALL: "C", GIT_TERMINAL_PROMPT: "0", GIT_NO_REPLACE_OBJECTS: "1", ...env },
    detached: hasOwnGroup,
    windowsHide: true,
  });
  const [output, errors]: [Buffer[], Buffer[]] = [[], []];
  child.stdout.on("data", (chunk: Buffer) => output.push(chunk));
  child.stderr.on("data", (chunk: Buffer) => errors.push(chunk));
  // A git that fails early closes its input, and says why by itself.
  child.stdin.on("error", () => undefined).end(input);

  let timer: NodeJS.Timeout | undefined;
  const ended = new Promise<number | undefined>((resolve, reject) => {
    const remainingMs = (operation.deadline ?? Infinity) - monotonicNow();
    timer = setTimeout(() => resolve(undefined), clamp(remainingMs, SHORTEST_COMMAND_MS, LONGEST_COMMAND_MS));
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
    letGo(child);
  }
}

function stop(child: ChildProcess, hasOwnGroup: boolean): void {
  if (child.pid === undefined || child.exitCode !== null || child.signalCode !== null) return;
  try {
    process.kill(hasOwnGroup ? -child.pid : child.pid);
  } catch {
    // It has just ended.
  }
}

/** It keeps this process alive no longer. Its pipes stay open, since writing to a closed one is a signal too. */
function letGo(child: ChildProcess): void {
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
