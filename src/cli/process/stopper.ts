// Stops the user's command and all that it has started. A stop signal that we get is forwarded to the command alone,
// which may clean up in its own way. `stop` then sends SIGTERM to whatever is left, and SIGKILL after a grace period.
import type { ChildProcess } from "node:child_process";
import { excerpt } from "../../support/text.js";
import { monotonicNow, SECOND, sleep } from "../../support/time.js";
import { GroupSignalDetector } from "./group-signal.js";
import { STOP_SIGNALS } from "./interruption.js";
import type { ProcessInfo } from "./process-table.js";
import { describeProcesses, type ProcessTree } from "./process-tree.js";
import { taskkill } from "./taskkill.js";
import type { Terminal } from "../output/terminal.js";

/** The time that processes get to clean up before SIGKILL. It is what `docker stop` gives, so tools expect it. */
export const GRACE_MS = 10 * SECOND;
/** A process that got the group's signal is already cleaning up. That signal and our SIGTERM share the grace evenly. */
const SECOND_SIGNAL_DELAY_MS = GRACE_MS / 2;
/** The release waits for the poll that finds no process left, so the interval is too short to notice. */
const POLL_INTERVAL_MS = 50;
/** SIGKILL works at once, so a process that outlives it by this long is stuck, or belongs to another user. */
const UNKILLABLE_AFTER_MS = SECOND;

export class Stopper {
  /** Whether we got a stop signal while the command ran. */
  wasSignalled = false;
  readonly #child: ChildProcess;
  readonly #tree: ProcessTree;
  readonly #terminal: Terminal;
  readonly #groupSignals = new GroupSignalDetector();
  /** When to send SIGTERM to each process, by pid. Infinity means that it has been sent. */
  readonly #sigtermAt = new Map<number, number>();
  #forwarding: Promise<unknown> = Promise.resolve();
  #sigkillAt = Infinity;
  #stopping: Promise<void> | undefined;
  #hasTaskkillFailed = false;

  constructor(child: ChildProcess, tree: ProcessTree, terminal: Terminal) {
    this.#child = child;
    this.#tree = tree;
    this.#terminal = terminal;
    for (const name of STOP_SIGNALS) process.on(name, this.#onStopSignal);
    process.on("SIGUSR2", this.#forwardAtOnce);
  }

  close(): void {
    for (const name of STOP_SIGNALS) process.off(name, this.#onStopSignal);
    process.off("SIGUSR2", this.#forwardAtOnce);
    this.#groupSignals.close();
  }

  /** Resolves once every process has ended. A later call can only bring the SIGKILL forward. */
  stop(graceMs: number): Promise<void> {
    this.#sigkillAt = Math.min(this.#sigkillAt, monotonicNow() + graceMs);
    return (this.#stopping ??= this.#stopAll());
  }

  readonly #forwardAtOnce = (name: NodeJS.Signals): void => void this.#child.kill(name);

  readonly #onStopSignal = (name: NodeJS.Signals): void => {
    this.wasSignalled = true;
    this.#forwarding = Promise.all([this.#forwarding, this.#forwardUnlessReceived(name)]);
  };

  async #forwardUnlessReceived(name: NodeJS.Signals): Promise<void> {
    const running = this.#tree.running();
    const reached = (await this.#groupSignals.wasSentToGroup(name))
      ? running.filter((each) => this.#tree.isInOurGroup(each))
      : [];
    for (const { pid } of reached)
      if (!this.#sigtermAt.has(pid)) this.#sigtermAt.set(pid, monotonicNow() + SECOND_SIGNAL_DELAY_MS);
    if (reached.some(({ pid }) => pid === this.#child.pid)) return;
    // Scan again first: if the signal kills the command, its newest children can no longer be traced to it.
    const command = this.#tree.running().find(({ pid }) => pid === this.#child.pid);
    if (command) this.#send(command, name);
  }

  async #stopAll(): Promise<void> {
    await this.#forwarding;
    let hasWarned = false;
    for (let left; (left = this.#tree.running()).length > 0; await sleep(POLL_INTERVAL_MS)) {
      const now = monotonicNow();
      // A child started after its parent was signalled is part of the clean-up, so it takes over the parent's timing.
      for (const { pid, parent } of left)
        if (!this.#sigtermAt.has(pid)) this.#sigtermAt.set(pid, this.#sigtermAt.get(parent) ?? now);
      for (const target of left) {
        if (now >= this.#sigkillAt) this.#send(target, "SIGKILL");
        else if (now >= (this.#sigtermAt.get(target.pid) ?? now)) {
          this.#send(target, "SIGTERM");
          this.#sigtermAt.set(target.pid, Infinity);
        }
      }
      if (!hasWarned && now >= this.#sigkillAt + UNKILLABLE_AFTER_MS) {
        this.#terminal.warn(
          `These processes cannot be killed, so the release waits until they end: ${describeProcesses(left)}.`,
        );
        hasWarned = true;
      }
    }
  }

  #send(target: ProcessInfo, name: NodeJS.Signals): void {
    if (process.platform === "win32") this.#killTree(target);
    else sendSignal(target.pid, name);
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
