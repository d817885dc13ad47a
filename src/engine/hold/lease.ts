/// <reference lib="esnext.disposable" preserve="true" />
// A hold as its holder has it. The lease keeps a deadline of its own, a margin before the expiry that is on record. So
// the holder learns that its hold may be lost before anyone else can take it, and needs no request for that. Only a
// renewal that has landed moves the deadline.
import { hasCode, LockError } from "../../support/errors.js";
import * as input from "../../support/input.js";
import { cleanupAfter, type Operation } from "../../support/operation.js";
import { clamp, MINUTE, monotonicNow, onAbort, SECOND, sleep, type StoreTime } from "../../support/time.js";
import type { Ledger } from "../commit/ledger.js";
import { removeAfterRelease } from "../commit/removal.js";
import { findHold, renew, writerOf } from "../record/holds.js";
import type { Claim } from "../record/kind.js";
import type { Hold, State } from "../record/state.js";
import { warnHolderOfLoss } from "./loss.js";
import { releaseEntries, type ReleaseOptions } from "./options.js";
import { recording } from "./outcome.js";
import { releaseById } from "./release.js";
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
  /** Starts the `ttl` anew, or only checks a hold that has none. Rejects with `LOCK_LOST` if the hold is gone. */
  renew(): Promise<void>;
  /** Returns whether this call ended the hold. It is safe to repeat. */
  release(options?: ReleaseOptions): Promise<boolean>;
}

/** How often a hold with no `ttl` is read, to notice a forced release. The read is free while nothing has changed. */
const CHECK_INTERVAL_MS = MINUTE;
/**
 * The longest pause after a renewal that has failed in spite of its own retries. Each such failure logs a warning.
 */
const RENEW_AGAIN_MS = 15 * SECOND;

/** Timers stand still while the machine sleeps. This is how soon after it wakes a passed deadline is noticed. */
const WAKE_CHECK_MS = SECOND;
const NEVER = { monotonic: Infinity, wall: Infinity };

/**
 * How long before its expiry a hold counts as lost. This is the holder's time to stop, and covers clocks that drift.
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

/** @internal */
export class Lease<S extends State> implements Lock {
  readonly key: string;
  readonly id: string;
  readonly fencingToken: number;
  readonly #ledger: Ledger<S>;
  readonly #claim: Claim<S>;
  readonly #onEnded: () => void;
  readonly #lost = new AbortController();
  /** Aborts when a release begins, which stops all renewals. */
  readonly #releasing = new AbortController();
  #release: Promise<boolean> | undefined;
  /** Whether a release has failed in a way that leaves open if it landed. */
  #mayHaveReleased = false;
  /** On two clocks: the monotonic one stands still while the machine sleeps, and the wall clock can be set back. */
  #deadline = NEVER;
  #timer: NodeJS.Timeout | undefined;

  constructor(ledger: Ledger<S>, claim: Claim<S>, hold: Hold, onEnded: () => void) {
    this.key = claim.key ?? ledger.name;
    this.id = claim.hold.id;
    this.fencingToken = hold.fencingToken ?? 0;
    this.#ledger = ledger;
    this.#claim = claim;
    this.#onEnded = onEnded;
    this.#setDeadline(hold);
  }

  // These two are not fields, so that printing a lock shows only its key, id and token.
  get ledger(): Ledger<S> {
    return this.#ledger;
  }

  get claim(): Claim<S> {
    return this.#claim;
  }

  /** Reading this checks the deadline too, since blocking code may have kept the timer from firing. */
  get signal(): AbortSignal {
    if (this.msLeft <= 0) this.#lose("its ttl ran out before it could be renewed");
    return this.#lost.signal;
  }

  /** The time until the deadline. */
  get msLeft(): number {
    return Math.min(this.#deadline.monotonic - monotonicNow(), this.#deadline.wall - Date.now());
  }

  /** A renewal is due halfway to the deadline. That leaves as much time again for retries, and spends few writes. */
  get renewalPauseMs(): number {
    return this.#claim.ttlMs === undefined ? CHECK_INTERVAL_MS : this.msLeft / 2;
  }

  get isReleasing(): boolean {
    return this.#releasing.signal.aborted;
  }

  renew(): Promise<void> {
    return this.#renew(false);
  }

  /** Renews in the background until `signal` aborts, or the hold is released or lost. */
  async keepAlive(signal: AbortSignal): Promise<void> {
    const isOver = (): boolean => signal.aborted || this.signal.aborted || this.isReleasing;
    for (let pauseMs = this.renewalPauseMs; !isOver();) {
      try {
        await sleep(pauseMs, signal);
        await this.#renew(true);
        pauseMs = this.renewalPauseMs;
      } catch (error) {
        if (isOver()) return;
        const { log } = this.#ledger.connection;
        log.warn((words) => `Could not renew "${this.key}", which is still held. ${words.explain(error)}`);
        pauseMs = Math.min(RENEW_AGAIN_MS, (this.#claim.ttlMs ?? Infinity) / 10);
      }
    }
  }

  async release(options?: ReleaseOptions): Promise<boolean> {
    const settings = input.parseOptions(releaseEntries, options, this.key);
    if (this.#release) return this.#release.then(() => false);
    const message = `The hold on "${this.key}" was released. Acquire it again.`;
    this.#releasing.abort(new LockError("LOCK_LOST", message, { key: this.key }));
    try {
      const hasEnded = await (this.#release = this.#end(settings));
      this.#close();
      return hasEnded;
    } catch (error) {
      this.#release = undefined;
      this.#mayHaveReleased ||= hasCode(error, "OUTCOME_UNKNOWN");
      if (this.#mayHaveReleased) this.#lose("its release may have landed");
      throw error;
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.release();
  }

  /**
   * Releases after the failure `cause`, quickly, so that the caller hears of that failure soon. Lost races are no reason
   * to leave a hold behind, though. The release keeps racing as any other does, until `signal` aborts.
   */
  async abandon(cause: unknown, signal: AbortSignal | undefined): Promise<void> {
    const operation = this.#ledger.operation(signal);
    await takeBack(this.#ledger, this.#claim, true, cause, cleanupAfter(operation), operation);
    this.#close();
  }

  async #renew(mayLag: boolean): Promise<void> {
    const stop = new AbortController();
    const listeners = [this.signal, this.#releasing.signal].map((signal) =>
      onAbort(signal, (reason) => stop.abort(reason)),
    );
    try {
      stop.signal.throwIfAborted();
      // A renewal waits out a rate limit for as long as the lease lasts.
      const outlastsLimits = this.#claim.ttlMs !== undefined;
      const hold = await this.#extend(
        { ...this.#ledger.operation(stop.signal), key: this.key, outlastsLimits },
        mayLag,
      );
      // A reply that comes after the deadline is too late: the holder has been told to stop.
      if (this.isReleasing || this.signal.aborted) throw stop.signal.reason;
      if (hold) this.#setDeadline(hold);
      else this.#lose("it has expired, or was released by someone else");
      this.signal.throwIfAborted();
    } catch (error) {
      throw stop.signal.aborted ? stop.signal.reason : error;
    } finally {
      for (const stopListening of listeners) stopListening();
    }
  }

  /** Starts the ttl anew, or only reads a hold that has none. Undefined if the hold is gone. */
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

  async #end({ message = "", removeKey, signal }: ReleaseOptions): Promise<boolean> {
    const [ledger, { end, hold, mayRemoveBranch, releaseRecordsOutcome }] = [this.#ledger, this.#claim];
    const usual = { ...ledger.writeOperation({ signal }), key: this.key };
    const operation = releaseRecordsOutcome ? recording(usual) : usual;
    const hasEnded = await releaseById(ledger, this.id, end, { ...writerOf(hold), message }, operation);
    if (!hasEnded && !this.#mayHaveReleased) await warnHolderOfLoss(ledger, this.id, operation);
    if (removeKey && mayRemoveBranch) await removeAfterRelease(ledger, operation);
    return hasEnded;
  }

  #setDeadline(hold: Hold): void {
    const ms = safeTimeLeft(hold, this.#claim.ttlMs, this.#ledger.branch.now());
    this.#deadline = { monotonic: monotonicNow() + ms, wall: Date.now() + ms };
    this.#watchDeadline();
  }

  #watchDeadline(): void {
    clearTimeout(this.#timer);
    if (this.msLeft === Infinity || this.signal.aborted) return;
    this.#timer = setTimeout(() => this.#watchDeadline(), Math.min(Math.ceil(this.msLeft), WAKE_CHECK_MS)).unref();
  }

  #close(): void {
    clearTimeout(this.#timer);
    this.#deadline = NEVER;
    this.#onEnded();
  }

  #lose(why: string): void {
    if (this.#lost.signal.aborted) return;
    const message = `The hold on "${this.key}" is lost: ${why}. Stop the work that it guards.`;
    this.#lost.abort(new LockError("LOCK_LOST", message, { key: this.key }));
  }
}
