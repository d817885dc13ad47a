// Whether a signal came to us alone, or to our whole process group, as from a terminal or `timeout`. The command must
// get it in the first case, and not again in the second: to many a tool a second signal means "abort at once".
// Node does not tell, so an idle shell stands beside us in the group, and ends when the group is signalled.
import { spawn, type ChildProcess } from "node:child_process";
import { isatty } from "node:tty";
import { monotonicNow, sleep } from "../../support/time.js";

/** How far apart the two may get one signal, on a busy machine. */
const DELIVERY_MS = 200;

export class GroupWitness {
  #shell: ChildProcess | undefined;
  #signalledAt = -Infinity;

  constructor() {
    if (process.platform !== "win32") this.#post();
  }

  /** Asked as the signal arrives. */
  async saw(name: NodeJS.Signals): Promise<boolean> {
    // With no shell to ask, these two are taken to be keys. Windows has no other source of SIGINT.
    if (this.#shell?.pid === undefined)
      return (name === "SIGINT" || name === "SIGQUIT") && (isatty(0) || process.platform === "win32");
    const since = monotonicNow() - DELIVERY_MS;
    await sleep(DELIVERY_MS);
    return this.#signalledAt >= since;
  }

  close(): void {
    this.#shell?.removeAllListeners("exit").stdin?.destroy();
  }

  /** The shell also ends when its stdin closes, so it never outlives us. The trap spares SIGQUIT's core dump. */
  #post(): void {
    this.#shell = spawn("/bin/sh", ["-c", "trap 'kill $$' QUIT; read line"], {
      stdio: ["pipe", "ignore", "ignore"],
      env: {},
    })
      .on("error", () => undefined)
      .on("exit", (_, name) => {
        this.#shell = undefined;
        if (!name) return;
        this.#signalledAt = monotonicNow();
        this.#post();
      });
  }
}
