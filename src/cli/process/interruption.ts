// What makes a command give up: a stop signal, or the end of its step.
import { SECOND } from "../../support/time.js";
import { watchStepShell } from "./step-shell.js";

export const STOP_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"] as const;
/** `timeout` signals its command and then its group. A repeat this soon is the same request, not a demand to end. */
const ECHO_MS = SECOND;

/**
 * Turns the first stop signal, or the end of the step, into an abort, so that a waiter can leave the line before it
 * exits.
 */
export class Interruption {
  received: NodeJS.Signals | undefined;
  readonly #watchesStep: boolean;
  #controller: AbortController | undefined;
  #command: Promise<unknown> = Promise.resolve();

  constructor(watchesStep: boolean) {
    this.#watchesStep = watchesStep;
  }

  listen(): AbortSignal {
    if (this.#controller) return this.#controller.signal;
    const controller = (this.#controller = new AbortController());
    for (const name of STOP_SIGNALS) {
      const listener = (): void => {
        this.received ??= name;
        controller.abort(new Error(`Stopped by ${name}.`));
        setTimeout(() => process.off(name, listener), ECHO_MS).unref();
      };
      process.on(name, listener);
    }
    const giveUp = (): void =>
      controller.abort(new Error("Gave up, since the step's shell is gone, as after a cancel."));
    // The timer lets the caller note how the command ended, before the abort.
    if (this.#watchesStep) watchStepShell(() => void this.#command.then(() => setTimeout(giveUp).unref()));
    return controller.signal;
  }

  /**
   * The end of the step does not stop a running command. So it aborts only afterwards, and the command's work counts.
   */
  whileRunning<T>(command: Promise<T>): Promise<T> {
    this.#command = command.catch(() => undefined);
    return command;
  }
}
