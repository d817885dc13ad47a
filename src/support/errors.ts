import type { Holder } from "./holder.js";
import { safeLine } from "./text.js";
import { worded, type Wording } from "./wording.js";

/**
 * What went wrong. Later releases may add codes.
 *
 * - `LOCK_HELD`: the key is taken, and the call had no `wait`.
 * - `LOCK_TIMEOUT`: the wait ran out.
 * - `LOCK_LOST`: a hold ended, or may have ended, before its holder released it.
 * - `NOT_HOLDER`: the id or claim does not hold the key.
 * - `SUPERSEDED`: a higher `ordinal` has held the key.
 * - `OUT_OF_ORDER`: an earlier turn failed, or the commit has not been deployed to an earlier environment.
 * - `INVALID_INPUT`: an argument or setting is wrong, or beyond a limit.
 * - `CORRUPT_STATE`: the branch holds no record that this release can read.
 * - `PERMISSION_DENIED`: the token or a repository rule refuses the request.
 * - `RATE_LIMITED`: a rate limit lasts longer than the call may wait.
 * - `STORE_UNAVAILABLE`: the store kept failing. Nothing was changed.
 * - `OUTCOME_UNKNOWN`: a write may have landed, or may still land.
 */
export type LockErrorCode =
  | "LOCK_HELD"
  | "LOCK_TIMEOUT"
  | "LOCK_LOST"
  | "NOT_HOLDER"
  | "SUPERSEDED"
  | "OUT_OF_ORDER"
  | "INVALID_INPUT"
  | "CORRUPT_STATE"
  | "PERMISSION_DENIED"
  | "RATE_LIMITED"
  | "STORE_UNAVAILABLE"
  | "OUTCOME_UNKNOWN";

/** Every failure of this library, except an abort, which rejects with the signal's reason. */
export class LockError extends Error {
  override readonly name: string = "LockError";
  readonly code: LockErrorCode;
  /** The key, or the recipe's name, where the call concerned one. */
  readonly key: string | undefined;
  /** Who holds the key, with `LOCK_HELD`, `LOCK_TIMEOUT` and `NOT_HOLDER`. */
  readonly holders: Holder[] | undefined;
  /** With `OUTCOME_UNKNOWN`: the id to release once the store answers again. */
  readonly id: string | undefined;
  /** With `INVALID_INPUT`: the option or argument that is wrong, such as `ttl`, where it is a single one. */
  readonly option: string | undefined;

  constructor(
    code: LockErrorCode,
    message: string,
    details: { key?: string; holders?: Holder[]; id?: string; cause?: unknown; option?: string } = {},
  ) {
    super(safeLine(message), details.cause === undefined ? undefined : { cause: details.cause });
    this.code = code;
    this.key = details.key;
    this.holders = details.holders;
    this.id = details.id;
    this.option = details.option;
  }
}

/**
 * A failure that is worth a retry: an outage, or a rate limit that lifts after `retryAfterMs`.
 * @internal
 */
export class TransientError extends LockError {
  readonly retryAfterMs: number | undefined;
  /** True if the store did not say when the limit lifts, so that `retryAfterMs` is only a default. */
  readonly isGuess: boolean;

  constructor(message: string, details: { key?: string; cause?: unknown; retryAfterMs?: number; isGuess?: boolean }) {
    super(details.retryAfterMs === undefined ? "STORE_UNAVAILABLE" : "RATE_LIMITED", message, details);
    this.retryAfterMs = details.retryAfterMs;
    this.isGuess = details.isGuess ?? false;
  }
}

/**
 * An error whose message names options. The library, the command and the actions each show their own spelling of them.
 * @internal
 */
export function wordedError(
  code: LockErrorCode,
  wording: Wording,
  details?: ConstructorParameters<typeof LockError>[2],
): LockError {
  return worded(wording, (message) => new LockError(code, message, details));
}

/** @internal */
export function hasCode(error: unknown, ...codes: LockErrorCode[]): error is LockError {
  return error instanceof LockError && codes.includes(error.code);
}

/**
 * Whether a call failed only because someone else holds the key.
 * @internal
 */
export function isHeld(error: unknown): error is LockError {
  return hasCode(error, "LOCK_HELD", "LOCK_TIMEOUT");
}

/**
 * Runs `parse`, and puts `name` (a flag or an action's input) in front of the message of an `INVALID_INPUT` error.
 * @internal
 */
export function naming<T>(name: string, parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    throw hasCode(error, "INVALID_INPUT") ? new LockError(error.code, `${name}: ${error.message}`) : error;
  }
}
