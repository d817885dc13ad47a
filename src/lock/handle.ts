import { hasCode, LockError } from "../support/errors.js";
import type { Log } from "../support/logger.js";
import { messageOf } from "../support/text.js";
import { clamp, LONGEST_TIMER_MS, MINUTE, monotonicNow, onAbort, SECOND, sleep } from "../support/time.js";
import type { Key } from "./key.js";
import { parseReleaseOptions, type ReleaseOptions } from "./options.js";
import { releaseKey, withdraw } from "./release.js";
import { renew, type Claim } from "./rules.js";
import type { Hold } from "./state.js";

/** One hold on a key. `await using` releases it at the end of the block. */
export interface Lock extends AsyncDisposable {
  readonly key: string;
  /** Names this acquisition, to release or assert it from another process. It is not a secret. */
  readonly id: string;
  /** Higher than that of every earlier hold on the key. What you guard can refuse a lower one than it has seen. */
  readonly fencingToken: number;
  /**
   * Aborts with `LOCK_LOST` once the hold may be lost: shortly before the last confirmed `ttl` ends,
   * whether or not the store can be reached, or when a renewal finds the hold gone.
   */
  readonly signal: AbortSignal;
  /** Starts the `ttl` anew; without one it only checks the hold. Rejects with `LOCK_LOST` if the hold is gone. */
  renew(): Promise<void>;
  /** Answers whether this call ended the hold. It is safe to repeat. */
  release(options?: ReleaseOptions): Promise<boolean>;
}

/** How often a hold with no `ttl` is looked at, to notice a forced release. An unchanged answer is free. */
const CHECK_INTERVAL_MS = MINUTE;

/**
 * How much longer the holder may count on `hold`. The margin is for it to stop in, and for clocks that drift.
 * @internal
 */
export function safeTimeLeft(key: Key, { expiresAt = Infinity }: Hold, ttlMs = 0): number {
  return expiresAt - key.branch.now().latest - clamp(ttlMs / 10, SECOND, 30 * SECOND);
}

/** @internal */
export class Handle implements Lock {
  readonly key: string;
  readonly id: string;
  readonly fencingToken: number;
  readonly #key: Key;
  readonly #claim: Claim;
  readonly #log: Log;
  readonly #onReleased: () => void;
  readonly #lost = new AbortController();
  /** Aborts when a release begins, which ends all renewing. */
  readonly #leaving = new AbortController();
  #deadline = Infinity;
  #timer: NodeJS.Timeout | undefined;
  #released: Promise<boolean> | undefined;

  constructor(key: Key, claim: Claim, hold: Hold, log: Log, onReleased: () => void) {
    this.key = key.name;
    this.id = claim.id;
    this.fencingToken = hold.fencingToken ?? 0;
    this.#key = key;
    this.#claim = claim;
    this.#log = log;
    this.#onReleased = onReleased;
    this.#confirm(hold);
  }

  /** Checks the deadline too: after blocking code, the timer has not had its turn yet. */
  get signal(): AbortSignal {
    if (monotonicNow() >= this.#deadline) this.#lose("its ttl ran out before it could be renewed");
    return this.#lost.signal;
  }

  async renew(): Promise<void> {
    const { id, ttlMs } = this.#claim;
    const by = { ...this.#claim.by, message: "" };
    const stop = new AbortController();
    const stopListening = [this.signal, this.#leaving.signal].map((signal) =>
      onAbort(signal, (reason) => stop.abort(reason)),
    );
    try {
      const hold = await this.#key.update(
        {
          key: this.key,
          log: this.#log,
          signal: stop.signal,
          deadline: ttlMs === undefined ? undefined : this.#deadline,
        },
        by,
        ({ state, now }) => {
          const isHeld = state.holders.some((held) => held.id === id);
          const step = isHeld && ttlMs !== undefined ? renew(state, id, ttlMs, by, now) : undefined;
          return { result: (step?.state ?? state).holders.find((held) => held.id === id), step, confirm: !isHeld };
        },
        { from: ttlMs === undefined ? "read" : "known" },
      );
      if (!hold) this.#lose("it has expired, or was released by someone else");
      else if (!this.signal.aborted) this.#confirm(hold);
    } catch (error) {
      if (!stop.signal.aborted) throw error;
    } finally {
      for (const stopOne of stopListening) stopOne();
    }
    stop.signal.throwIfAborted();
    this.signal.throwIfAborted();
  }

  /** Renews in the background until `signal` aborts, or the hold is released or lost. */
  async keepAlive(signal: AbortSignal): Promise<void> {
    const intervalMs = this.#claim.ttlMs === undefined ? CHECK_INTERVAL_MS : this.#claim.ttlMs / 3;
    const isOver = (): boolean => signal.aborted || this.signal.aborted || this.#leaving.signal.aborted;
    for (let pauseMs = intervalMs; !isOver();) {
      try {
        await sleep(Math.min(pauseMs, (this.#deadline - monotonicNow()) / 2), signal);
        await this.renew();
        pauseMs = intervalMs;
      } catch (error) {
        if (isOver()) return;
        this.#log.warn(`Could not renew "${this.key}", which is still held. ${messageOf(error)}`);
        await sleep(Math.min(intervalMs / 4, 10 * SECOND), signal).catch(() => undefined);
        pauseMs = 0;
      }
    }
  }

  /** Whether a release has begun. */
  get isLeaving(): boolean {
    return this.#leaving.signal.aborted;
  }

  async release(options?: ReleaseOptions): Promise<boolean> {
    const { message = "", removeKey, signal } = parseReleaseOptions(options, this.key);
    if (this.#released) return this.#released.then(() => false);
    this.#leaving.abort(
      new LockError("LOCK_LOST", `The hold on "${this.key}" was released. Acquire it again.`, { key: this.key }),
    );
    const operation = { key: this.key, log: this.#log, signal, outlastsLimits: true };
    try {
      const hasEnded = await (this.#released = releaseKey(
        this.#key,
        { id: this.id },
        { ...this.#claim.by, message },
        operation,
        removeKey,
      ));
      this.#finish();
      return hasEnded;
    } catch (error) {
      this.#released = undefined;
      if (hasCode(error, "OUTCOME_UNKNOWN")) this.#lose("its release may have landed");
      throw error;
    }
  }

  /** Releases after the failure `cause`, without keeping that failure waiting for long. */
  async abandon(cause: unknown): Promise<void> {
    await withdraw(this.#key, this.#claim, this.#log, true, cause);
    this.#finish();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.release();
  }

  #finish(): void {
    clearTimeout(this.#timer);
    this.#deadline = Infinity;
    this.#onReleased();
  }

  #confirm(hold: Hold): void {
    this.#deadline = monotonicNow() + safeTimeLeft(this.#key, hold, this.#claim.ttlMs);
    this.#watch();
  }

  #watch(): void {
    clearTimeout(this.#timer);
    if (this.#deadline === Infinity || this.signal.aborted) return;
    this.#timer = setTimeout(
      () => this.#watch(),
      Math.min(Math.ceil(this.#deadline - monotonicNow()), LONGEST_TIMER_MS),
    ).unref();
  }

  #lose(why: string): void {
    if (this.#lost.signal.aborted) return;
    const message = `The hold on "${this.key}" is lost: ${why}. Stop the work that it guards.`;
    this.#lost.abort(new LockError("LOCK_LOST", message, { key: this.key }));
  }
}
