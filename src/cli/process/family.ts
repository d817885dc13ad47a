// A command and all that it has started. A process belongs if it was seen to descend from the command, which finds
// one that has cleared its environment, or if it inherits the family's mark, which finds one whose parent has ended.
import type { ChildProcess } from "node:child_process";
import { randomUUID } from "node:crypto";
import { excerpt } from "../../support/text.js";
import { monotonicNow } from "../../support/time.js";
import { isRunning, readProcessTable, type ProcessInfo } from "./process-table.js";
import type { Terminal } from "../output/terminal.js";

/** A list, so that a command under two holds belongs to both families. */
const MARKS = "BRANCH_LOCK_MARKS";
/** The pause between two looks at who descends from whom. */
const SHORTEST_PAUSE_MS = 200;
/** On a crowded machine the pause grows, so that looking takes no more than this share of the time. */
const LOOKING_SHARE = 0.01;

export class Family {
  readonly #mark = randomUUID();
  /** The command must be started with these. */
  readonly variables = { [MARKS]: `${process.env[MARKS] ?? ""} ${this.#mark}`.trim() };
  #command: ChildProcess | undefined;
  #known: ProcessInfo[] = [];
  #ownGroup: number | undefined;
  #timer: NodeJS.Timeout | undefined;

  /** Keeps up with the command's descendants until `close`. */
  follow(command: ChildProcess): void {
    this.#command = command;
    const look = (): void => {
      const since = monotonicNow();
      this.members();
      this.#timer = setTimeout(look, Math.max(SHORTEST_PAUSE_MS, (monotonicNow() - since) / LOOKING_SHARE));
    };
    this.#timer = setTimeout(look, SHORTEST_PAUSE_MS);
  }

  close(): void {
    clearTimeout(this.#timer);
  }

  /** Those that run at this moment. */
  members(): ProcessInfo[] {
    // One that starts another and ends, both while the table is read, hides the two of them from that one look.
    const members = this.#look();
    return members.length > 0 ? members : this.#look();
  }

  /** Whether a signal to our process group reaches it. Where that cannot be told, it has most likely not left it. */
  isInOurGroup({ group }: ProcessInfo): boolean {
    return this.#ownGroup === undefined || group === this.#ownGroup;
  }

  #look(): ProcessInfo[] {
    const { pid, exitCode, signalCode, spawnfile = "" } = this.#command ?? {};
    const root = exitCode === null && signalCode === null ? pid : undefined;
    const table = readProcessTable();
    const self = table?.get(process.pid);
    if (!table || !self) {
      const known = this.#known.filter((each) => isRunning(each.pid));
      if (root === undefined || known.some((each) => each.pid === root)) return known;
      return [{ pid: root, parent: process.pid, group: 0, name: spawnfile, startedAt: 0, inherits: () => true }];
    }
    this.#ownGroup = self.group;
    const known = new Map(this.#known.map((each) => [each.pid, each.startedAt]));
    const younger = [...table.values()].filter((each) => each.startedAt >= self.startedAt);
    const members = new Set(
      younger.filter(
        (each) => each.pid === root || known.get(each.pid) === each.startedAt || each.inherits(this.#mark),
      ),
    );
    for (const member of members) for (const each of younger) if (each.parent === member.pid) members.add(each);
    return (this.#known = [...members]);
  }
}

/** Names the processes after `text`, if there are any. */
export function warnOf(processes: ProcessInfo[], terminal: Terminal, text: string): void {
  const names = processes.map(({ name, pid }) => `${name} (${pid})`).join(", ");
  if (names) terminal.warn(`${text}: ${excerpt(names, 200)}.`);
}
