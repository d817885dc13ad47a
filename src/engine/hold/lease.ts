/// <reference lib="esnext.disposable" preserve="true" />
import { hasCode, LockError } from "../../support/errors.js";
import * as input from "../../support/input.js";
import type { Log } from "../../support/logger.js";
import { cleanupAfter, type Operation } from "../../support/operation.js";
import {
  clamp,
  LONGEST_TIMER_MS,
  MINUTE,
  monotonicNow,
  onAbort,
  SECOND,
  sleep,
  type StoreTime,
} from "../../support/time.js";
import type { Ledger } from "../commit/ledger.js";
import { removeAfterRelease } from "../commit/removal.js";
import { findHold, renew, writerOf } from "../record/holds.js";
import type { Claim } from "../record/kind.js";
import type { Hold, State } from "../record/state.js";
import { warnOfLoss } from "./loss.js";
import { releaseEntries, type ReleaseOptions } from "./options.js";
import { releaseById, warnOfFailedRelease } from "./release.js";
import { takeBack } from "./withdrawal.js";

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
 * How long before its ttl ends a hold counts as lost: time for the holder to stop in, and for clocks that drift.
 * @internal
 */
export function marginMs(ttlMs = Infinity): number {
  return clamp(ttlMs / 10, SECOND, 30 * SECOND);
}

/**
 * How much longer the holder may count on its hold.
 * @internal
 */
export function safeTimeLeft({ expiresAt = Infinity }: Hold, ttlMs: number | undefined, now: StoreTime): number {
  return expiresAt - now.latest - marginMs(ttlMs);
}

/**
 * A hold as its holder has it, in a record of any kind. It keeps a deadline of its own, a margin before the stored
 * one, so it knows that the hold may be lost with no request. Only a renewal that has landed moves that deadline.
 * @internal
 */
export class Lease<S extends State> implements Lock {
  readonly key: string;
  readonly id: string;
  readonly fencingToken: number;
  readonly #ledger: Ledger<S>;
  readonly #claim: Claim<S>;
  readonly #log: Log;
  readonly #onEnded: (() => void) | undefined;
  readonly #lost = new AbortController();
  /** Aborts when a release begins, which ends all renewing. */
  readonly #leaving = new AbortController();
  #mayHaveReleased = false;
  #deadline = Infinity;
  #timer: NodeJS.Timeout | undefined;
  #released: Promise<boolean> | undefined;

  constructor(ledger: Ledger<S>, claim: Claim<S>, hold: Hold, onEnded?: () => void) {
    this.key = claim.key ?? ledger.name;
    this.id = claim.hold.id;
    this.fencingToken = hold.fencingToken ?? 0;
    this.#ledger = ledger;
    this.#claim = claim;
    this.#log = ledger.connection.log;
    this.#onEnded = onEnded;
    this.#confirm(hold);
  }

  /** Checks the deadline too: after blocking code, the timer has not had its turn yet. */
  get signal(): AbortSignal {
    if (monotonicNow() >= this.#deadline) this.#lose("its ttl ran out before it could be renewed");
    return this.#lost.signal;
  }

  renew(): Promise<void> {
    return this.#renew(false);
  }

  async #renew(mayLag: boolean): Promise<void> {
    const stop = new AbortController();
    const listeners = [this.signal, this.#leaving.signal].map((signal) =>
      onAbort(signal, (reason) => stop.abort(reason)),
    );
    try {
      stop.signal.throwIfAborted();
      const hold = await this.#extend({ key: this.key, log: this.#log, signal: stop.signal }, mayLag);
      if (this.#leaving.signal.aborted || this.signal.aborted) throw stop.signal.reason;
      if (hold) this.#confirm(hold);
      else this.#lose("it has expired, or was released by someone else");
      this.signal.throwIfAborted();
    } catch (error) {
      throw stop.signal.aborted ? stop.signal.reason : error;
    } finally {
      for (const stopListening of listeners) stopListening();
    }
  }

  async release(options?: ReleaseOptions): Promise<boolean> {
    const settings = input.parseOptions(releaseEntries, options, this.key);
    if (this.#released) return this.#released.then(() => false);
    this.#leaving.abort(
      new LockError("LOCK_LOST", `The hold on "${this.key}" was released. Acquire it again.`, { key: this.key }),
    );
    try {
      const operation = { key: this.key, log: this.#log, signal: settings.signal, outlastsLimits: true };
      const hasEnded = await (this.#released = this.#end(operation, settings));
      this.#finish();
      return hasEnded;
    } catch (error) {
      this.#released = undefined;
      this.#mayHaveReleased ||= hasCode(error, "OUTCOME_UNKNOWN");
      if (this.#mayHaveReleased) this.#lose("its release may have landed");
      throw error;
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.release();
  }

  /** Releases after the failure `cause`, without keeping that failure waiting for long. */
  async abandon(cause: unknown): Promise<void> {
    await takeBack(this.#ledger, this.#claim, true, cause, cleanupAfter(this.#ledger.operation()));
    this.#finish();
  }

  /** Renews in the background until `signal` aborts, or the hold is released or lost. */
  async keepAlive(signal: AbortSignal): Promise<void> {
    const { ttlMs } = this.#claim;
    const intervalMs = ttlMs === undefined ? CHECK_INTERVAL_MS : ttlMs / 3;
    const isOver = (): boolean => signal.aborted || this.signal.aborted || this.#leaving.signal.aborted;
    const untilNext = (): number => Math.min(intervalMs, (this.#deadline - monotonicNow()) / 2.5);
    for (let pauseMs = untilNext(); !isOver();) {
      try {
        await sleep(pauseMs, signal);
        await this.#renew(true);
        pauseMs = untilNext();
      } catch (error) {
        if (!isOver())
          this.#log.warn((words) => `Could not renew "${this.key}", which is still held. ${words.explain(error)}`);
        pauseMs = Math.min(intervalMs / 4, 15 * SECOND);
      }
    }
  }

  /** Runs `work` while the hold is kept alive, and releases it however `work` ends. */
  async guard<T>(work: () => T | Promise<T>): Promise<T> {
    const done = new AbortController();
    void this.keepAlive(done.signal);
    let result: T;
    try {
      result = await work();
      this.signal.throwIfAborted();
    } catch (error) {
      done.abort();
      const lost = this.signal.aborted ? (this.signal.reason as LockError) : undefined;
      // This failure matters more than a failed release.
      await this.release().catch((failure: unknown) => {
        this.#log.warn((words) => `Could not release "${this.key}" (id ${this.id}). ${words.explain(failure)}`);
      });
      throw lost && error !== lost ? new LockError("LOCK_LOST", lost.message, { key: this.key, cause: error }) : error;
    }
    done.abort();
    const [wasReleasedByWork, deadline] = [this.#leaving.signal.aborted, this.#deadline];
    const hasEnded = await this.release().catch((error: unknown) => {
      if (!this.#claim.hold.until || this.#claim.releaseRecordsOutcome) throw error;
      warnOfFailedRelease({ key: this.key, log: this.#log }, error);
      return true;
    });
    // A ttl that runs out during a slow release has still covered the work.
    if (hasEnded || wasReleasedByWork || monotonicNow() >= deadline) return result;
    const message = `The hold on "${this.key}" ended before the work did, so another may have held it meanwhile. Check what the work changed.`;
    throw new LockError("LOCK_LOST", message, { key: this.key });
  }

  /** Starts the ttl anew, or without one only looks. Undefined if the hold is gone. */
  #extend(operation: Operation, mayLag: boolean): Promise<Hold | undefined> {
    const { ttlMs, hold: claimed } = this.#claim;
    return this.#ledger.update<Hold | undefined>(
      operation,
      (view) => {
        const hold = findHold(view.state, this.id);
        if (!hold || ttlMs === undefined) return { result: hold, mayLag: mayLag && hold !== undefined };
        const write = renew(view, this.id, ttlMs, { ...writerOf(claimed), message: "" });
        return { result: findHold(write.state, this.id), write, priorityWriters: view.state.holders.length };
      },
      { from: ttlMs === undefined ? "read" : "known" },
    );
  }

  async #end(operation: Operation, { message = "", removeKey }: ReleaseOptions): Promise<boolean> {
    const { end, hold, mayRemoveBranch } = this.#claim;
    const hasEnded = await releaseById(this.#ledger, this.id, end, { ...writerOf(hold), message }, operation);
    if (!hasEnded && !this.#mayHaveReleased) await warnOfLoss(this.#ledger, this.id, operation);
    if (removeKey && mayRemoveBranch) await removeAfterRelease(this.#ledger, operation);
    return hasEnded;
  }

  #confirm(hold: Hold): void {
    this.#deadline = monotonicNow() + safeTimeLeft(hold, this.#claim.ttlMs, this.#ledger.branch.now());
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

  #finish(): void {
    clearTimeout(this.#timer);
    this.#deadline = Infinity;
    this.#onEnded?.();
  }

  #lose(why: string): void {
    if (this.#lost.signal.aborted) return;
    const message = `The hold on "${this.key}" is lost: ${why}. Stop the work that it guards.`;
    this.#lost.abort(new LockError("LOCK_LOST", message, { key: this.key }));
  }
}
