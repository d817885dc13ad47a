import type { ChildProcess } from "node:child_process";
import { excerpt } from "../../support/text.js";
import { monotonicNow, SECOND, sleep } from "../../support/time.js";
import { warnOf, type Family } from "./family.js";
import { GroupWitness } from "./group-witness.js";
import { STOP_SIGNALS } from "./interruption.js";
import type { ProcessInfo } from "./process-table.js";
import { taskkill } from "./taskkill.js";
import type { Terminal } from "../output/terminal.js";

/** From the start of a stop to SIGKILL. */
export const GRACE_MS = 10 * SECOND;
/** How long a process that the group's signal has reached is spared a second one. */
const SPARED_MS = GRACE_MS / 2;
/** How often a stop looks at who is left. */
const LOOK_MS = 50;

/** Passes our signals on to the command, and ends its family when asked to. */
export class Stopper {
  wasSignalled = false;
  readonly #child: ChildProcess;
  readonly #family: Family;
  readonly #terminal: Terminal;
  readonly #witness = new GroupWitness();
  /** When each process is due its SIGTERM, by pid. */
  readonly #termAt = new Map<number, number>();
  #forwarding: Promise<unknown> = Promise.resolve();
  #killAt = Infinity;
  #stopping: Promise<void> | undefined;
  #hasTaskkillFailed = false;

  constructor(child: ChildProcess, family: Family, terminal: Terminal) {
    this.#child = child;
    this.#family = family;
    this.#terminal = terminal;
    for (const name of STOP_SIGNALS) process.on(name, this.#onStopSignal);
    process.on("SIGUSR2", this.#pass);
  }

  close(): void {
    for (const name of STOP_SIGNALS) process.off(name, this.#onStopSignal);
    process.off("SIGUSR2", this.#pass);
    this.#witness.close();
  }

  /** Resolves once nobody is left. A later call can only bring the SIGKILL forward. */
  stop(graceMs: number): Promise<void> {
    this.#killAt = Math.min(this.#killAt, monotonicNow() + graceMs);
    return (this.#stopping ??= this.#stopAll());
  }

  readonly #pass = (name: NodeJS.Signals): void => void this.#child.kill(name);

  readonly #onStopSignal = (name: NodeJS.Signals): void => {
    this.wasSignalled = true;
    this.#forwarding = Promise.all([this.#forwarding, this.#forward(name)]);
  };

  async #forward(name: NodeJS.Signals): Promise<void> {
    const members = this.#family.members();
    const reached = (await this.#witness.saw(name)) ? members.filter((each) => this.#family.isInOurGroup(each)) : [];
    for (const { pid } of reached) if (!this.#termAt.has(pid)) this.#termAt.set(pid, monotonicNow() + SPARED_MS);
    if (reached.some(({ pid }) => pid === this.#child.pid)) return;
    // The command may die of it, and then its newest children could not be traced to it.
    const command = this.#family.members().find(({ pid }) => pid === this.#child.pid);
    if (command) this.#send(command, name);
  }

  async #stopAll(): Promise<void> {
    await this.#forwarding;
    let hasWarned = false;
    for (let left; (left = this.#family.members()).length > 0; await sleep(LOOK_MS)) {
      const now = monotonicNow();
      // What a process starts after its signal is its clean-up, and is spared as long as it is.
      for (const { pid, parent } of left)
        if (!this.#termAt.has(pid)) this.#termAt.set(pid, this.#termAt.get(parent) ?? now);
      for (const member of left) {
        if (now >= this.#killAt) this.#send(member, "SIGKILL");
        else if (now >= (this.#termAt.get(member.pid) ?? now)) {
          this.#send(member, "SIGTERM");
          this.#termAt.set(member.pid, Infinity);
        }
      }
      if (!hasWarned && now >= this.#killAt + SECOND) {
        warnOf(left, this.#terminal, "These cannot be killed, so the release waits until they end");
        hasWarned = true;
      }
    }
  }

  #send(member: ProcessInfo, name: NodeJS.Signals): void {
    if (process.platform === "win32") this.#killTree(member);
    else sendSignal(member.pid, name);
  }

  /** Windows cannot ask a process to stop, so every signal kills there. */
  #killTree({ pid, name }: ProcessInfo): void {
    const failure = taskkill(pid);
    if (failure === undefined) return;
    // Killing the command alone at least keeps a script from going on to its next line.
    sendSignal(pid, "SIGKILL");
    if (this.#hasTaskkillFailed) return;
    this.#hasTaskkillFailed = true;
    this.#terminal.warn(
      `taskkill failed (${excerpt(failure, 200)}). Processes started by ${name} (${pid}) may still be running, without the hold.`,
    );
  }
}

function sendSignal(pid: number, name: NodeJS.Signals): void {
  try {
    process.kill(pid, name);
  } catch {
    // The process has just ended, or it belongs to another user and can only be waited for.
  }
}
