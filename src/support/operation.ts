import pRetry from "p-retry";
import { formatDuration } from "./duration.js";
import { TransientError } from "./errors.js";
import type { Log } from "./logger.js";
import { HOUR, MINUTE, monotonicNow, SECOND, sleep } from "./time.js";

/** How long a step keeps trying when its call has no deadline of its own. */
const RETRY_MS = 20 * SECOND;
/** A primary rate limit lifts within the hour; the second hour is for one that returns at once. */
const LONGEST_LIMIT_MS = 2 * HOUR;
/** A crowd that met a limit together comes back over this time, which is slowly enough not to meet it again. */
const CROWD_RETURN_MS = 5 * MINUTE;
const LONGEST_RACE_MS = 5 * MINUTE;

/** One call of the public API, as each of its steps needs to know it. */
export interface Operation {
  readonly key: string | undefined;
  readonly log: Log;
  readonly signal?: AbortSignal | undefined;
  /** Monotonic time after which no retry or pause begins. */
  readonly deadline?: number | undefined;
  /** For a step that cleans up after its call: how far past that call's deadline it began. */
  readonly usedOvertimeMs?: number;
  /** Waits for a rate limit to lift even where that takes longer than it would retry for. */
  readonly outlastsLimits?: boolean;
  /** It resumes at a random moment within this time after a rate limit has lifted. By default a second. */
  resumeWithinMs?: number;
  /** The share of a rate limit's budget that its reads leave to others, where they can. */
  reserve?: number;
  /** Its next read will find a change, and so gains nothing from being conditional. */
  expectsChange?: boolean;
  /** Monotonic time at which its latest rate-limit pause ended. */
  resumedAt?: number;
}

/** How much longer one step of an operation may go on failing. */
export class RetryTime {
  readonly #operation: Operation;
  readonly #startedAt = monotonicNow();
  #until: number;
  #guesses = 0;
  #hadOvertime = false;

  constructor(operation: Operation) {
    this.#operation = operation;
    this.#until = operation.deadline ?? this.#startedAt + RETRY_MS;
  }

  get remainingMs(): number {
    return Math.max(0, this.#until - monotonicNow());
  }

  /** Makes sure of `ms` more, even past the call's deadline. */
  allowOnce(ms: number): void {
    if (!this.#hadOvertime) this.#until = Math.max(this.#until, monotonicNow() + ms);
    this.#hadOvertime = true;
  }

  /** Starts anew, for a step that lost to another's progress rather than to a fault. A call's own deadline stands. */
  renew(): void {
    if (this.#operation.deadline !== undefined || monotonicNow() - this.#startedAt > LONGEST_RACE_MS) return;
    this.#until = Math.max(this.#until, monotonicNow() + RETRY_MS);
  }

  /** Waits for a rate limit to lift, or throws it at once if there is no time for that. */
  async sitOut(limit: TransientError, isTrafficHeavy = false): Promise<void> {
    const operation = this.#operation;
    // Where GitHub does not say when a limit lifts, it asks for a longer pause each time.
    const retryAfterMs = (limit.retryAfterMs ?? 0) * (limit.isGuess ? 2 ** Math.min(this.#guesses++, 4) : 1);
    const pauseMs =
      retryAfterMs +
      Math.random() *
        Math.min(operation.resumeWithinMs ?? SECOND, isTrafficHeavy ? Infinity : retryAfterMs, CROWD_RETURN_MS);
    if (operation.outlastsLimits && monotonicNow() - this.#startedAt < LONGEST_LIMIT_MS) {
      this.#until = monotonicNow() + pauseMs + RETRY_MS;
    }
    if (retryAfterMs >= this.remainingMs) throw limit;
    operation.log.warn(`GitHub's rate limit is reached. Pausing for ${formatDuration(pauseMs)}.`);
    await sleep(Math.min(pauseMs, this.remainingMs), operation.signal);
    operation.expectsChange = true;
    operation.resumedAt = monotonicNow();
  }
}

/**
 * Repeats `attempt` through outages and rate limits. Only for requests that are safe to repeat and
 * to forget: p-retry drops a success if the signal fired meanwhile.
 */
export async function persist<T>(operation: Operation, attempt: () => Promise<T>): Promise<T> {
  const time = new RetryTime(operation);
  try {
    return await pRetry(attempt, {
      retries: Infinity,
      minTimeout: 200,
      maxTimeout: 8 * SECOND,
      randomize: true,
      signal: operation.signal,
      maxRetryTime: operation.outlastsLimits ? Infinity : time.remainingMs,
      shouldConsumeRetry: ({ error }) => !isRateLimit(error),
      async onFailedAttempt({ error, retriesConsumed }) {
        if (isRateLimit(error)) return time.sitOut(error);
        if (!(error instanceof TransientError) || time.remainingMs === 0) throw error;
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
