// The command line's exit codes.
import { constants } from "node:os";
import { hasCode, isHeld } from "../../support/errors.js";

/** 75 is EX_TEMPFAIL of sysexits.h: the same command may succeed later. */
export const EXIT = { failed: 1, usage: 2, held: 75 };

/** A failure with an exit code of its own. */
export class ExitError extends Error {
  readonly exitCode: number;

  constructor(message: string, exitCode: number) {
    super(message);
    this.exitCode = exitCode;
  }
}

export function exitCodeOf(signal: NodeJS.Signals): number {
  return 128 + constants.signals[signal];
}

export function exitCodeFor(error: unknown): number {
  if (error instanceof ExitError) return error.exitCode;
  if (isHeld(error)) return EXIT.held;
  return hasCode(error, "INVALID_INPUT") ? EXIT.usage : EXIT.failed;
}
