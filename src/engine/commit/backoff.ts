// After a failed round of the update loop: how long to pause, and when to give up. Nothing here decides what is
// written.
import type { Appended } from "../../store/store.js";
import { TransientError, wordedError } from "../../support/errors.js";
import { BACKOFF_MS, isRateLimit, RetryWindow, type Operation } from "../../support/operation.js";
import { clamp, jitter, MINUTE, SECOND, sleep } from "../../support/time.js";
import type { Wording } from "../../support/wording.js";

/**
 * Writers who met a rate limit together come back over as long as it lasted, and at most this. That is slow enough not
 * to meet it again.
 */
const LONGEST_RETURN_MS = 5 * MINUTE;

/** Why a round did not end the call. A head that turned out to be stale counts as a conflict. */
export type Setback = Exclude<Appended, { outcome: "landed" }>;

/** The backoff of one update. */
export class Backoff {
  readonly #branch: string;
  readonly #operation: Operation;
  readonly #window: RetryWindow;
  #setbacks = 0;
  /** The faults in a row during which no other writer moved the head either. */
  #faults = 0;
  #wasRefused = false;

  constructor(branch: string, operation: Operation) {
    this.#branch = branch;
    this.#operation = operation;
    this.#window = new RetryWindow(operation);
  }

  /** Pauses before the next round. `tookMs` is how long the failed write took. See `Decision.priorityWriters`. */
  async pauseAfter(setback: Setback, tookMs: number, priorityWriters = Infinity): Promise<void> {
    const isRefused = isFinalRefusal(setback);
    if (isRefused && this.#wasRefused) throw setback.error;
    this.#wasRefused = isRefused;
    const earlier = this.#setbacks++;

    if (setback.outcome === "conflict") {
      // Writers collide within the time that a write takes, so that is the slot of this exponential backoff.
      const slots = earlier === 0 ? 0 : Math.min(2 ** earlier, 2 * (priorityWriters - 1));
      await this.pauseInRace(Math.random() * Math.min(slots * clamp(tookMs, 1, SECOND), BACKOFF_MS.longest));
    } else if (isRateLimit(setback.error)) {
      const returnMs = Math.min(setback.error.retryAfterMs, LONGEST_RETURN_MS);
      await this.#window.waitOut(setback.error, priorityWriters === Infinity ? returnMs : SECOND);
    } else if (!isRefused) {
      const ms = jitter(Math.min(BACKOFF_MS.first * 2 ** this.#faults++, BACKOFF_MS.longest));
      await this.#pause(ms, this.#window.msLeft);
    }
  }

  /** Pauses for up to `ms`, and returns whether the race may go on. */
  pauseInRace(ms: number): Promise<boolean> {
    return this.#pause(ms, this.#window.raceMsLeft);
  }

  /** Throws unless another round is worth trying. `hasMoved` says whether the head has changed since the setback. */
  throwIfHopeless(setback: Setback, hasMoved: boolean): void {
    // If the head has moved, a refusal may have been a lost race in words that the store does not know.
    if (isFinalRefusal(setback) && !hasMoved) throw setback.error;
    const isConflict = setback.outcome === "conflict";
    if (hasMoved) this.#faults = 0;
    if (hasMoved && isConflict) this.#window.noteLostRace();
    if ((hasMoved || isConflict ? this.#window.raceMsLeft : this.#window.msLeft) > 0) return;
    if (!isConflict) throw setback.error;

    const { key, deadline } = this.#operation;
    const wording: Wording = (words) =>
      `Every write to ${this.#branch} lost a race or was refused as one.${words.advice("wait", (name) => `Allow a longer wait with ${name}, or try again.`)}`;
    throw wordedError(deadline === undefined ? "STORE_UNAVAILABLE" : "LOCK_TIMEOUT", wording, { key, holders: [] });
  }

  /** A pause of zero sets no timer, so that a user's test with a fake clock need not advance it. */
  async #pause(ms: number, msLeft: number): Promise<boolean> {
    const { signal } = this.#operation;
    signal?.throwIfAborted();
    if (ms > 0 && msLeft > 0) await sleep(Math.min(ms, msLeft), signal);
    return msLeft > 0;
  }
}

/** Whether the store refused for a reason that will not pass by itself, such as a missing permission. */
function isFinalRefusal(setback: Setback): setback is Setback & { outcome: "refused"; error: { isFinal?: true } } {
  return setback.outcome === "refused" && !(setback.error instanceof TransientError);
}
