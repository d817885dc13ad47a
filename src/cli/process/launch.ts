// Finds and starts the user's program. Its arguments reach it as text, on every system.
//
// Unix starts any executable file itself. Windows starts only binaries, while npm and many other tools are batch files
// there. Those go through cross-spawn, which runs them with cmd.exe and escapes their arguments.
import { spawn, type ChildProcess } from "node:child_process";
import { accessSync, closeSync, constants, openSync, readSync, statSync } from "node:fs";
import { basename, delimiter, resolve } from "node:path";
import crossSpawn from "cross-spawn";
import { excerpt, messageOf } from "../../support/text.js";
import { ExitError } from "../output/exit-codes.js";
import type { Terminal } from "../output/terminal.js";

const IS_WINDOWS = process.platform === "win32";
/** What Windows appends to a program's name, in its order. PATHEXT has more, but those are opened by an application. */
const WINDOWS_EXTENSIONS = [".com", ".exe", ".bat", ".cmd"];
/** Where Unix searches if PATH is not set. */
const DEFAULT_PATH = "/usr/bin:/bin";
/** The exit codes that a POSIX shell gives for the same two failures. */
const NOT_FOUND = 127;
const NOT_EXECUTABLE = 126;

/**
 * Reports a typo before the wait, which may be long. It is only a warning, since the program may appear during the
 * wait (the key's holder may be building it), and a worker whose queue is empty never needs it.
 */
export function warnIfMissing(program: string, terminal: Terminal): void {
  if (findProgram(program) !== undefined) return;
  terminal.warn(
    `"${excerpt(program, 80)}" was not found, or is not executable. The command will fail unless that changes before it starts.`,
  );
}

/** Starts the program on our own stdin, stdout and stderr. Rejects with an `ExitError` if it cannot be started. */
export async function startProgram(program: string, args: string[], env: NodeJS.ProcessEnv): Promise<ChildProcess> {
  const script = IS_WINDOWS ? findWindowsScript(program) : undefined;
  // The child stays in our process group, so it keeps the terminal, and whatever kills the group kills it too.
  const options = { stdio: "inherit", env } as const;
  try {
    // cross-spawn gets scripts only: it would hand any other file to cmd.exe, which opens a .ps1 in Notepad.
    const child = script === undefined ? spawn(program, args, options) : crossSpawn(script, args, options);
    // Node throws some failures to start, and emits the others. A later error only means that a signal was refused.
    return await new Promise((resolve, reject) => child.on("spawn", () => resolve(child)).on("error", reject));
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    // A NUL in a queue job's payload is that job's failure. An `ExitError` would put the job back, and block the queue.
    if (code === "ERR_INVALID_ARG_VALUE") throw error;
    throw new ExitError(`Cannot run "${program}": ${explain(error)}`, code === "ENOENT" ? NOT_FOUND : NOT_EXECUTABLE);
  }
}

function explain(error: unknown): string {
  const { code } = error as NodeJS.ErrnoException;
  if (code === "ENOENT")
    return `there is no such program. For a shell command, use: ${IS_WINDOWS ? 'cmd /c "…"' : "sh -c '…'"}`;
  // Node gives either code for a file that is no binary, depending on its version.
  if (IS_WINDOWS && (code === "EFTYPE" || code === "UNKNOWN"))
    return `Windows cannot start this file (${code}). For a script, name its interpreter, as in: pwsh -File deploy.ps1`;
  return messageOf(error);
}

/** The batch file, or the script with a `#!` line, that `program` names. */
function findWindowsScript(program: string): string | undefined {
  const file = findProgram(program);
  return file === undefined || /\.(com|exe)$/i.test(file) ? undefined : file;
}

/** The file that `program` names, if there is one that can be run. */
function findProgram(program: string): string | undefined {
  const paths = searchFolders(program).map((folder) => resolve(folder, program));
  if (!IS_WINDOWS) return paths.find(isExecutable);
  // The bare name comes last, since beside npm.cmd there is an `npm` that is meant for Git's bash.
  const withExtensions = paths.flatMap((path) => [path, ...WINDOWS_EXTENSIONS.map((extension) => path + extension)]);
  return (
    withExtensions.find((path) => hasWindowsExtension(path) && isExecutable(path)) ??
    paths.find((path) => isExecutable(path) && hasShebang(path))
  );
}

function searchFolders(program: string): string[] {
  if (basename(program) !== program) return ["."];
  if (!IS_WINDOWS) return (process.env.PATH ?? DEFAULT_PATH).split(delimiter);
  const folders = (process.env.PATH ?? "").replaceAll('"', "").split(delimiter).filter(Boolean);
  // Windows searches the working folder first, unless this variable forbids it.
  return process.env.NoDefaultCurrentDirectoryInExePath === undefined ? [".", ...folders] : folders;
}

function hasWindowsExtension(path: string): boolean {
  return WINDOWS_EXTENSIONS.some((extension) => path.toLowerCase().endsWith(extension));
}

/** Windows has no execute permission that Node can see, so there this is true of any file. */
function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

function hasShebang(path: string): boolean {
  let file: number | undefined;
  try {
    const start = Buffer.alloc("#!".length);
    readSync((file = openSync(path, "r")), start);
    return start.toString() === "#!";
  } catch {
    return false;
  } finally {
    if (file !== undefined) closeSync(file);
  }
}
