// How long a call keeps trying. The rule is the same for every call: it retries faults until its deadline, gets
// `OVERTIME_MS` beyond that to finish a lost race, and if it fails, as long again to undo what it wrote.
// The one exception is a failed call that already has a hold: its release keeps retrying lost races (`Lease.abandon`).
import pRetry from "p-retry";
import { formatDuration } from "./duration.js";
import { TransientError } from "./errors.js";
import type { Log } from "./logger.js";
import { HOUR, MINUTE, monotonicNow, SECOND, sleep } from "./time.js";

/**
 * Time for a few requests. With a request that is under way, it fits in the 7.5 s that a runner gives a cancelled step.
 */
export const OVERTIME_MS = 4 * SECOND;
/** How long a call with no deadline retries a fault. That outlasts a hiccup, and reports a real outage promptly. */
const RETRY_MS = 20 * SECOND;
/** How long a call with no deadline keeps losing races. A crowd of some hundred writers gets through in this time. */
const LONGEST_RACE_MS = 5 * MINUTE;
/** A rate limit lifts within the hour. The second hour is for a limit that returns at once. */
const LONGEST_LIMIT_MS = 2 * HOUR;
/** The backoff after a fault doubles from about one round trip, up to a pause that still notices recovery soon. */
export const BACKOFF_MS = { first: 250, longest: 8 * SECOND };

/** One call of the public API, as each of its steps needs to know it. */
export interface Operation {
  readonly key: string | undefined;
  readonly log: Log;
  readonly signal?: AbortSignal | undefined;
  /** The monotonic time at which the call's wait is up. */
  readonly deadline?: number | undefined;
  /** The call has no deadline, and waits for a rate limit to lift however long that takes. */
  readonly outlastsLimits?: boolean;
  /** How long a call with no deadline retries a fault, where that is not the usual time. */
  readonly retryMs?: number;
  /** This is the clean-up after a call. Its deadline is final, with no overtime. */
  readonly isCleanup?: boolean;
}

/**
 * The clean-up after `call`. It has time of its own and no signal, since the call may have timed out or been cancelled.
 */
export function cleanupAfter({ key, log }: Operation): Operation {
  return { key, log, deadline: monotonicNow() + OVERTIME_MS, isCleanup: true };
}

/** The time that one step of an operation has left for retries. */
export class RetryWindow {
  readonly #operation: Operation;
  readonly #startedAt = monotonicNow();
  readonly #retryMs: number;
  #racingSince = this.#startedAt;
  #endsAt: number;
  #guessedLimits = 0;

  constructor(operation: Operation) {
    this.#operation = operation;
    this.#retryMs = operation.retryMs ?? RETRY_MS;
    this.#endsAt = operation.deadline ?? this.#startedAt + this.#retryMs;
  }

  /** How much longer a fault may be retried. */
  get msLeft(): number {
    return Math.max(0, this.#endsAt - monotonicNow());
  }

  /** How much longer a lost race may be retried. A lost race is no sign of trouble, so it gets the overtime. */
  get raceMsLeft(): number {
    return Math.max(0, this.#endsAt + (this.#operation.isCleanup ? 0 : OVERTIME_MS) - monotonicNow());
  }

  /** Another writer has won a race, so the store works. A call with no deadline then starts its window anew. */
  noteLostRace(): void {
    if (this.#operation.deadline !== undefined || monotonicNow() - this.#racingSince > LONGEST_RACE_MS) return;
    this.#endsAt = Math.max(this.#endsAt, monotonicNow() + this.#retryMs);
  }

  /**
   * Sleeps until a rate limit has lifted, and up to `jitterMs` longer. Throws the limit at once if the call has no time
   * for that.
   */
  async waitOut(limit: TransientError, jitterMs = SECOND): Promise<void> {
    const { outlastsLimits, log, signal } = this.#operation;
    // Where GitHub does not say when a limit lifts, it asks for a longer pause each time.
    const liftsInMs = (limit.retryAfterMs ?? 0) * (limit.isGuess ? 2 ** Math.min(this.#guessedLimits++, 4) : 1);
    const pauseMs = liftsInMs + Math.random() * jitterMs;
    if (outlastsLimits && monotonicNow() - this.#startedAt < LONGEST_LIMIT_MS)
      this.#endsAt = monotonicNow() + pauseMs + this.#retryMs;
    if (liftsInMs >= this.msLeft) throw limit;
    log.warn(`GitHub's rate limit is reached. Pausing for ${formatDuration(pauseMs)}.`);
    await sleep(Math.min(pauseMs, this.msLeft), signal);
    this.#racingSince = monotonicNow();
  }
}

/**
 * Repeats `attempt` through outages and rate limits. Use it only for a request that is safe to repeat, and whose
 * result may be lost: p-retry drops a success if the signal has aborted meanwhile.
 */
export async function persist<T>(operation: Operation, attempt: () => Promise<T>): Promise<T> {
  const window = new RetryWindow(operation);
  try {
    return await pRetry(attempt, {
      retries: Infinity,
      minTimeout: BACKOFF_MS.first,
      maxTimeout: BACKOFF_MS.longest,
      randomize: true,
      signal: operation.signal,
      maxRetryTime: operation.outlastsLimits ? Infinity : window.msLeft,
      shouldConsumeRetry: ({ error }) => !isRateLimit(error),
      async onFailedAttempt({ error, retriesConsumed }) {
        if (isRateLimit(error)) return window.waitOut(error);
        if (!(error instanceof TransientError) || window.msLeft === 0) throw error;
        if (retriesConsumed === 2) operation.log.warn(`Still trying. ${error.message}`);
      },
    });
  } catch (error) {
    operation.signal?.throwIfAborted();
    throw error;
  }
}

export function isRateLimit(error: unknown): error is TransientError & { retryAfterMs: number } {
  return error instanceof TransientError && error.retryAfterMs !== undefined;
}
