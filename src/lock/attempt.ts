import { hasCode, LockError } from "../support/errors.js";
import { describeHolders } from "../support/holder.js";
import { clamp, jitter, monotonicNow, SECOND } from "../support/time.js";
import type { Key, Ruling, View } from "./key.js";
import { longestPauses, placeOf } from "./line.js";
import type { AcquireSettings } from "./options.js";
import { tenureOf } from "./release.js";
import { ASK_INTERVAL_MS, enter, fence, join, judge, renew, type Claim, type Verdict } from "./rules.js";
import { isHeldByLockAction, MAX_WAITERS, type Hold, type LockState } from "./state.js";
import { holderOf } from "./status.js";
import { safeTimeLeft, withdraw, type Tenure } from "./tenure.js";
import { changeReporter, idlePauseMs, notInTime, type Look, type Waiting } from "./waiting.js";

/** From this place on, a newcomer joins after a random pause, so that a crowd does not write all at once. */
const CROWD = 10;

/** One acquisition's way through one key's line. */
export class Attempt {
  readonly key: Key;
  readonly claim: Claim;
  readonly tenure: Tenure;
  readonly #waiting: Waiting;
  readonly #onWait: AcquireSettings["onWait"];
  readonly #report: ReturnType<typeof changeReporter>;
  #hasLooked = false;
  #askedAt: number | undefined;
  #hasPausedForCrowd = false;
  /** Whether a write of any kind may still land. */
  #isUnsettled = false;
  /** Whether a write that takes the key may have landed, or may still land. */
  #mayHold = false;

  constructor(key: Key, claim: Claim, waiting: Waiting, onWait: AcquireSettings["onWait"]) {
    this.key = key;
    this.claim = claim;
    this.tenure = tenureOf(key, claim, waiting.log);
    this.#waiting = waiting;
    this.#onWait = onWait;
    this.#report = changeReporter(waiting);
  }

  /** Reads the key, and takes it or joins its line where the rules allow. */
  async look(isLast: boolean, mayJoin: boolean): Promise<Look<Hold>> {
    const verdict = await this.#update(isLast, mayJoin && !isLast);
    const view = this.key.view();
    const hold = view.state.holders.find(({ id }) => id === this.claim.id);
    // A write that was slow to land may have used up the ttl. The next look renews or takes it anew.
    if (hold && safeTimeLeft(this.tenure, hold) > 0) return { done: hold };
    if (verdict.kind === "superseded" || verdict.kind === "other-capacity") throw this.#refusal(verdict);
    if (verdict.kind === "wait" && mayJoin && !isLast) this.#tell(view.state);
    return {
      pauseMs: verdict.kind === "wait" ? this.#pauseMs(view, verdict) : 0,
      giveUp: () => this.#notAcquired(view.state),
    };
  }

  async #update(isLast: boolean, mayJoin: boolean): Promise<Verdict> {
    let hasEntered = false;
    const rule = (view: View): Ruling<Verdict> => {
      const ruling = this.#rule(view, mayJoin);
      hasEntered ||= ruling.result.kind === "enter";
      return ruling;
    };
    try {
      const verdict = await this.key.update(this.#waiting, this.claim.by, rule, {
        shouldAsk: (view) => this.#shouldAsk(view, isLast),
      });
      this.#mayHold ||= verdict.kind === "enter";
      return verdict;
    } catch (error) {
      if (!hasCode(error, "OUTCOME_UNKNOWN")) throw error;
      this.#mayHold ||= hasEntered;
      this.#isUnsettled = true;
      throw error.cause;
    }
  }

  #rule({ state, ended, now }: View, mayJoin: boolean): Ruling<Verdict> {
    const { claim } = this;
    if (state.holders.some(({ id }) => id === claim.id)) {
      return {
        result: { kind: "enter", passed: 0 },
        step: claim.ttlMs ? renew(state, claim.id, claim.ttlMs, claim.by, now) : undefined,
      };
    }
    const verdict = this.#judge({ state, ended, now });
    if (verdict.kind === "enter") {
      const waitedMs = Math.round(monotonicNow() - this.#waiting.startedAt);
      return { result: verdict, step: enter(state, claim, verdict.passed, now, waitedMs) };
    }
    if (verdict.kind !== "wait") return { result: verdict };
    if (mayJoin && this.#isOutside(state)) {
      if (state.line.length >= MAX_WAITERS) throw this.#lineIsFull(state);
      // A join that loses its race pauses again.
      this.#hasPausedForCrowd = !this.#hasPausedForCrowd;
      if (placeOf(state.line, claim) < CROWD || !this.#hasPausedForCrowd)
        return { result: verdict, step: join(state, claim) };
    }
    // Others may not know that the holder's job is over, and the grace counts only once that is on record.
    const hasNews = verdict.turnAt !== undefined && ended.some(({ by }) => by === "run-ended");
    return { result: verdict, step: hasNews ? fence(state, claim.by) : undefined };
  }

  #judge({ state, now }: View): Verdict {
    // Whole seconds are all that a first reply tells of the time. The record's time orders arrivals within one.
    if (!this.#hasLooked) this.claim.since = Math.max(now.earliest - (now.earliest % SECOND), state.at + 1);
    this.#hasLooked = true;
    const { resumedAt } = this.#waiting;
    return judge(
      state,
      this.claim,
      now,
      resumedAt === undefined ? undefined : now.earliest - (monotonicNow() - resumedAt),
    );
  }

  #isOutside(state: LockState): boolean {
    return !isHeldByLockAction(state) && !state.line.some(({ id }) => id === this.claim.id);
  }

  /** Before any refusal; at the front on arrival and then often; further back only about a long hold. */
  #shouldAsk(view: View, isLast: boolean): boolean {
    const { state, now } = view;
    const { kind } = this.#judge(view);
    if (kind === "enter" || kind === "superseded") return false;
    const place = placeOf(state.line, this.claim);
    const oldest = Math.min(...state.holders.map(({ acquiredAt = 0 }) => acquiredAt));
    const intervalMs = ASK_INTERVAL_MS * (1 + 5 * place) * Math.ceil(state.holders.length / 10);
    const isDue =
      now.earliest - Math.max(oldest, this.#askedAt ?? 0) >= intervalMs || (this.#askedAt === undefined && place === 0);
    const shouldAsk = isLast || isDue || kind === "other-capacity";
    if (shouldAsk || this.#askedAt === undefined) this.#askedAt = shouldAsk ? now.earliest : 0;
    return shouldAsk;
  }

  #pauseMs({ state, now }: View, { turnAt = Infinity }: { turnAt?: number | undefined }): number {
    const { pauseScale } = this.key.branch.store;
    if (isHeldByLockAction(state)) return idlePauseMs(this.#waiting, pauseScale);
    const place = placeOf(state.line, this.claim);
    const longestMs = longestPauses(state, now.earliest)[place] ?? 0;
    // At the front, and where looks are cheap, they come sooner for as long as the key is busy.
    const busyMs = longestMs * Math.min(pauseScale, place === 0 ? 1 / 3 : 1);
    const usualMs = clamp((now.earliest - state.at) / 10, busyMs, longestMs);
    const pauseMs = this.#isOutside(state) ? Math.random() * place * SECOND * pauseScale : jitter(usualMs);
    return Math.min(pauseMs, turnAt - now.earliest);
  }

  #tell(state: LockState): void {
    const [holders, place] = [state.holders.map(holderOf), placeOf(state.line, this.claim) + 1];
    const held = holders.length > 0 ? `Held by ${describeHolders(holders)}` : "It is free, and another's turn.";
    const isNews = this.#report(
      `Waiting for "${this.key.name}", place ${place} in line. ${held}`,
      holders.map(({ id }) => id).join(),
    );
    if (isNews) this.#onWait?.({ key: this.key.name, holders, place });
  }

  /** Undoes whatever this attempt wrote. Answers whether nothing is left. */
  async withdraw(cause: unknown): Promise<boolean> {
    const hasWritten = this.#isUnsettled || this.#mayHold || this.key.shows(this.claim.id);
    return !hasWritten || withdraw(this.tenure, this.#mayHold, cause);
  }

  #refusal(verdict: Extract<Verdict, { kind: "superseded" | "other-capacity" }>): LockError {
    const key = this.key.name;
    if (verdict.kind === "superseded") {
      const message = `Ordinal ${verdict.ordinal} has held "${key}", so ${this.claim.ordinal} is out of date. Skip this work, or start a new run.`;
      return new LockError("SUPERSEDED", message, { key });
    }
    const message = `"${key}" is held with maxHolders ${verdict.maxHolders}, not ${this.claim.maxHolders ?? 1}. Give every caller the same number.`;
    return new LockError("INVALID_INPUT", message, { key });
  }

  #notAcquired(state: LockState): LockError {
    const holders = state.holders.map(holderOf);
    const status =
      holders.length > 0 ? `is held by ${describeHolders(holders)}` : "is free, but others in line come first";
    return notInTime(this.#waiting, `"${this.key.name}" ${status}`, holders);
  }

  #lineIsFull({ holders }: LockState): LockError {
    const key = this.key.name;
    const message = `The line for "${key}" is full, at ${MAX_WAITERS} waiters. Try again later, or spread the callers over more keys.`;
    return new LockError("LOCK_HELD", message, { key, holders: holders.map(holderOf) });
  }
}
