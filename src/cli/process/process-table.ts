// Lists the machine's processes. Linux has /proc, which works in a container with no `ps`. Other Unixes need `ps`.
import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { basename } from "node:path";

export interface ProcessInfo {
  pid: number;
  parent: number;
  /** The id of the process group. */
  group: number;
  name: string;
  /** Only for comparing: it orders processes by age, and tells apart two processes that had the same pid. */
  startedAt: number;
  /** Whether the process's initial environment contains `text`. False for another user's, which cannot be read. */
  inherits: (text: string) => boolean;
}

/** Running processes by pid. Zombies are left out. */
export type ProcessTable = Map<number, ProcessInfo>;

/** Returns undefined where processes cannot be listed, as on Windows. */
export function readProcessTable(): ProcessTable | undefined {
  const processes = hasProc() ? readdirSync("/proc").flatMap((entry) => fromProc(Number(entry)) ?? []) : fromPs();
  return processes && new Map(processes.map((each) => [each.pid, each]));
}

export function isRunning(pid: number): boolean {
  if (hasProc()) return fromProc(pid) !== undefined;
  try {
    // Signal 0 only checks the pid. EPERM means that the process exists, and belongs to another user.
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === "EPERM";
  }
}

/** A sandbox may show another namespace's /proc, whose pids are not ours. */
function hasProc(): boolean {
  return process.platform === "linux" && readOrEmpty("/proc/self/stat").startsWith(`${process.pid} `);
}

function readOrEmpty(path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch {
    return "";
  }
}

function fromProc(pid: number): ProcessInfo | undefined {
  // The fields are those of proc(5). The name, in parentheses, may itself contain spaces and parentheses.
  const [, name, state, parent, group, startedAt] =
    (pid > 0 && /^\d+ \((.*)\) (\S) (\d+) (\d+) (?:\S+ ){16}(\d+) /s.exec(readOrEmpty(`/proc/${pid}/stat`))) || [];
  if (name === undefined || state === "Z" || state === "X") return undefined;
  const inherits = (text: string): boolean => readOrEmpty(`/proc/${pid}/environ`).includes(text);
  return { pid, parent: Number(parent), group: Number(group), name, startedAt: Number(startedAt), inherits };
}

function fromPs(): ProcessInfo[] | undefined {
  if (process.platform === "win32") return undefined;
  // This flag makes `ps` print each process's environment after its command line.
  const withEnvironment = process.platform === "darwin" ? "-E" : process.platform === "linux" ? "e" : "-e";
  const columns = ["pid", "ppid", "pgid", "stat", "lstart", "command"].flatMap((name) => ["-o", `${name}=`]);
  const { status, stdout } = spawnSync("ps", ["-A", "-ww", withEnvironment, ...columns], {
    encoding: "utf8",
    env: { ...process.env, LC_ALL: "C" },
    maxBuffer: Infinity,
  });
  if (status !== 0) return undefined;
  return stdout.split("\n").flatMap((line) => {
    const [, pid, parent, group, state = "", started = "", program] =
      /^\s*(\d+)\s+(\d+)\s+(\d+)\s+(\S+)\s+((?:\S+\s+){5})(\S+)/.exec(line) ?? [];
    if (program === undefined || state.startsWith("Z")) return [];
    return {
      pid: Number(pid),
      parent: Number(parent),
      group: Number(group),
      name: basename(program),
      startedAt: Date.parse(started),
      inherits: (text) => line.includes(text),
    };
  });
}
