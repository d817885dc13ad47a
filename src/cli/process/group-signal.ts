// Tells whether a signal was sent to this process alone, or to its whole process group, as Ctrl-C and `timeout` do.
// Only the first kind must be forwarded to the command, since many tools take a second signal as "abort at once".
//
// Node does not say how a signal was sent. So an idle shell, the sentinel, runs in our group. If it dies of a signal
// at about the time that we get one, the signal went to the group.
import { spawn, type ChildProcess } from "node:child_process";
import { isatty } from "node:tty";
import { monotonicNow, sleep } from "../../support/time.js";

/** How far apart we and the sentinel may see one signal on a busy machine. Forwarding is delayed by this much. */
const DELIVERY_WINDOW_MS = 200;

export class GroupSignalDetector {
  #sentinel: ChildProcess | undefined;
  #groupSignalledAt = -Infinity;

  constructor() {
    if (process.platform !== "win32") this.#startSentinel();
  }

  /** Must be called as soon as the signal arrives. */
  async wasSentToGroup(name: NodeJS.Signals): Promise<boolean> {
    // With no sentinel, assume that these two come from a terminal's keys, which signal the group.
    // On Windows, SIGINT always goes to every process of the console.
    if (this.#sentinel?.pid === undefined)
      return (name === "SIGINT" || name === "SIGQUIT") && (isatty(0) || process.platform === "win32");
    const windowStart = monotonicNow() - DELIVERY_WINDOW_MS;
    await sleep(DELIVERY_WINDOW_MS);
    return this.#groupSignalledAt >= windowStart;
  }

  close(): void {
    this.#sentinel?.removeAllListeners("exit").stdin?.destroy();
  }

  /** The sentinel also ends when its stdin closes, so it never outlives us. The trap avoids SIGQUIT's core dump. */
  #startSentinel(): void {
    this.#sentinel = spawn("/bin/sh", ["-c", "trap 'kill $$' QUIT; read line"], {
      stdio: ["pipe", "ignore", "ignore"],
      env: {},
    })
      .on("error", () => undefined)
      .on("exit", (_, signal) => {
        this.#sentinel = undefined;
        if (!signal) return;
        this.#groupSignalledAt = monotonicNow();
        this.#startSentinel();
      });
  }
}
