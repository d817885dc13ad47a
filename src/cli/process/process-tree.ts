// Tracks the user's command and every process that it has started. A process is found in either of two ways:
//
// - By polling the process table for the command's descendants. This finds one that has cleared its environment.
// - By a random marker in the environment that it inherits. This finds one whose parent has already ended.
import type { ChildProcess } from "node:child_process";
import { randomUUID } from "node:crypto";
import { excerpt } from "../../support/text.js";
import { monotonicNow } from "../../support/time.js";
import { isRunning, readProcessTable, type ProcessInfo } from "./process-table.js";

/** The variable holds a list of markers, so that a command under two nested `run`s is found by both. */
const MARKERS_VARIABLE = "BRANCH_LOCK_MARKS";
/** A process with no marker is missed if its parent starts it and ends between two polls, so polls are frequent. */
const MIN_POLL_INTERVAL_MS = 200;
/** A long process table is slow to read. Polls are then spaced out, so that they leave the CPU to the command. */
const MAX_SHARE_OF_TIME_POLLING = 0.01;

export class ProcessTree {
  readonly #marker = randomUUID();
  /** The command must be started with these variables. */
  readonly variables = { [MARKERS_VARIABLE]: `${process.env[MARKERS_VARIABLE] ?? ""} ${this.#marker}`.trim() };
  #command: ChildProcess | undefined;
  #lastSeen: ProcessInfo[] = [];
  #ownGroup: number | undefined;
  #timer: NodeJS.Timeout | undefined;

  /** Polls for the command's descendants until `close` is called. */
  track(command: ChildProcess): void {
    this.#command = command;
    const poll = (): void => {
      const startedAt = monotonicNow();
      this.running();
      const tookMs = monotonicNow() - startedAt;
      this.#timer = setTimeout(poll, Math.max(MIN_POLL_INTERVAL_MS, tookMs / MAX_SHARE_OF_TIME_POLLING));
    };
    this.#timer = setTimeout(poll, MIN_POLL_INTERVAL_MS);
  }

  close(): void {
    clearTimeout(this.#timer);
  }

  /** The tree's processes that are running now. */
  running(): ProcessInfo[] {
    // If a process starts a child and ends while the table is being read, that scan misses both. So confirm "none".
    const processes = this.#scan();
    return processes.length > 0 ? processes : this.#scan();
  }

  /** Whether a signal to our process group reaches the process. Few leave their group, so unknown counts as yes. */
  isInOurGroup({ group }: ProcessInfo): boolean {
    return this.#ownGroup === undefined || group === this.#ownGroup;
  }

  #scan(): ProcessInfo[] {
    const { pid, exitCode, signalCode, spawnfile = "" } = this.#command ?? {};
    // Once the command has ended, its pid may be reused.
    const root = exitCode === null && signalCode === null ? pid : undefined;
    const table = readProcessTable();
    const self = table?.get(process.pid);
    if (!table || !self) {
      // With no table, as on Windows, only the command and the processes of an earlier scan are known.
      const known = this.#lastSeen.filter((each) => isRunning(each.pid));
      if (root === undefined || known.some((each) => each.pid === root)) return known;
      return [{ pid: root, parent: process.pid, group: 0, name: spawnfile, startedAt: 0, inherits: () => true }];
    }
    this.#ownGroup = self.group;
    const knownStarts = new Map(this.#lastSeen.map((each) => [each.pid, each.startedAt]));
    const candidates = [...table.values()].filter((each) => each.startedAt >= self.startedAt);
    const found = new Set(
      candidates.filter(
        (each) => each.pid === root || knownStarts.get(each.pid) === each.startedAt || each.inherits(this.#marker),
      ),
    );
    // A loop over a Set also visits what is added during it, so this reaches every generation.
    for (const parent of found) for (const each of candidates) if (each.parent === parent.pid) found.add(each);
    return (this.#lastSeen = [...found]);
  }
}

/** Lists processes for a warning, cut to about two lines, since a build can leave hundreds. */
export function describeProcesses(processes: ProcessInfo[]): string {
  return excerpt(processes.map(({ name, pid }) => `${name} (${pid})`).join(", "), 200);
}
