// When one waiter looks, asks and writes. `pauses.ts` has the model, `crowd.ts` the rationing of writes, and
// `questions.ts` the asking. This applies them to where the waiter stands, and to what is left of the budget.
import { clamp, jitter, monotonicNow, SECOND } from "../../support/time.js";
import type { Ledger } from "../commit/ledger.js";
import type { Question } from "../commit/liveness.js";
import type { Place } from "../record/place.js";
import type { State, View } from "../record/state.js";
import { Joining, writableAt } from "./crowd.js";
import { longestPauseAt, turnMsOf } from "./line.js";
import { billedPauseMs, NEXT_PAUSE_MS, nextPauseMs, watchIntervalMs } from "./pauses.js";
import { Questions } from "./questions.js";
import type { Pause, Waiting } from "./waiting.js";

/** The share of the hourly budgets that a waiter leaves to releases and to other workflows. The next has first call. */
const RESERVE = { next: 0.19, behind: 0.21 };
/** A sleep lasts this share of the longest pause, since the line may be faster than it reckons. */
const SLEEP_SHARE = 0.9;
/** Below this share of REST's budget it does without the watch, and asks about holders more seldom. */
const FRUGAL = 0.5;
/** From this place back, a pause in a line that moves is sure to end on a change. */
const FAR_BACK = 4;
/** One who has met a rate limit, and finds a line this long, takes itself for one of a crowd that caused it. */
const CROWD = 20;
/** One who waited for the budget to renew comes back after this share of its pause, since the line may have moved on. */
const RETURN_SHARE = 1 / 5;

export class Pacing<S extends State> {
  readonly #joining = new Joining();
  readonly #ledger: Ledger<S>;
  readonly #waiting: Waiting;
  readonly #questions: Questions;
  /** The time of the record at its last look. */
  #seenAt = 0;
  /** The latest time until which it has found writes rationed. */
  #rationedUntil = 0;

  constructor(ledger: Ledger<S>, waiting: Waiting) {
    this.#ledger = ledger;
    this.#waiting = waiting;
    this.#questions = new Questions(ledger.connection.liveness);
  }

  get #isFrugal(): boolean {
    return (this.#ledger.branch.store.thriftyPauseMs?.(FRUGAL) ?? 0) > 0;
  }

  #isInCrowd({ line }: S): boolean {
    return this.#waiting.resumedAt !== undefined && line.length >= CROWD;
  }

  shouldJoin({ state, now }: View<S>, { ahead }: Place): boolean {
    const { hasWriteBudget, isTrafficHeavy = false } = this.#ledger.branch.store;
    const others = { isInCrowd: this.#isInCrowd(state), isTrafficHeavy };
    return !hasWriteBudget || this.#joining.shouldJoin(state, ahead.length, now.earliest, others);
  }

  /** Whether there are writes left for a turn, beyond those that releases need. */
  mayEnter(view: View<S>): boolean {
    return this.#writableAt(view) <= view.now.earliest;
  }

  /** Those ahead were held up by whatever limit held this waiter up, so their grace counts from no earlier than this. */
  graceFrom(view: View<S>): number {
    const { resumedAt = -Infinity } = this.#waiting;
    const thriftMs = this.#ledger.branch.store.thriftyPauseMs?.(RESERVE.next) ?? 0;
    const openSince = Math.max(view.state.openSince ?? 0, this.#writableAt(view));
    return Math.max(view.now.earliest - (monotonicNow() - resumedAt), openSince + thriftMs);
  }

  #writableAt({ state, now }: View<S>): number {
    const at = writableAt(state, now.earliest);
    if (at > now.earliest) this.#rationedUntil = at;
    return this.#rationedUntil;
  }

  /** Whom to ask GitHub about. With `mustKnow` it is about to be turned away, and that is never for a dead job's sake. */
  questions(view: View<S>, place: Place, mustKnow: boolean): Question[] {
    const holders = mustKnow ? place.blockers : this.#questions.aboutHolders(view, place, this.#isFrugal);
    return [...holders, ...this.#questions.aboutWaiters(view, place, mustKnow)];
  }

  pause(view: View<S>, place: Place): Pause {
    const [{ store }, waiting] = [this.#ledger.branch, this.#waiting];
    const ahead = place.ahead.length;
    const hasChanged = view.state.at !== this.#seenAt;
    this.#seenAt = view.state.at;
    const watched = this.#questions.toWatch(place);

    const usualMs = Math.max(
      jitter(this.#nextPauseMs(view, place, hasChanged)),
      this.#behindPauseMs(view, place, watched !== undefined),
    );
    const putOff = place.isInLine ? undefined : this.#joining.putOff;
    const ms = putOff?.isAway ? putOff.ms : Math.min(this.#untilTurnMs(view, place, usualMs), putOff?.ms ?? Infinity);

    const isNext = ahead === 0;
    waiting.reserve = isNext ? RESERVE.next : RESERVE.behind;
    waiting.expectsChange = hasChanged && ahead >= FAR_BACK;
    // Those who wait for the budget to renew must not all come back at that moment.
    const thriftMs = store.thriftyPauseMs?.(waiting.reserve) ?? 0;
    const shortestMs = thriftMs > ms && !isNext ? thriftMs + ms * RETURN_SHARE : thriftMs;
    const pause = { ms, shortestMs, isNext, hasChanged };

    // A crowd cannot afford a watch for each of its waiters.
    if (!watched || this.#isFrugal || (this.#isInCrowd(view.state) && ahead >= FAR_BACK)) return pause;
    const hasMoved = this.#questions.watch(watched, () => this.#ledger.branch.now().earliest, waiting);
    return { ...pause, watch: { afterMs: (leftMs) => jitter(watchIntervalMs(ahead, leftMs)), hasMoved } };
  }

  /** The usual pause, or less where its turn comes sooner. While writes are rationed there is nothing to look for. */
  #untilTurnMs({ now }: View<S>, { turn }: Place, usualMs: number): number {
    if (!turn) return usualMs;
    const isDue = turn.at <= now.earliest && this.#rationedUntil > now.earliest;
    return isDue ? this.#rationedUntil - now.earliest : Math.min(usualMs, turn.at - now.earliest);
  }

  /** Nobody looks more often than the next would. Among several holders it goes by one of middle age. */
  #nextPauseMs({ state, now }: View<S>, { blockers }: Place, hasChanged: boolean): number {
    const { hasWriteBudget, pauseScale } = this.#ledger.branch.store;
    const ages = blockers.map(({ acquiredAt = 0 }) => now.earliest - acquiredAt).sort((a, b) => a - b);
    const ageMs = ages[Math.floor((ages.length - 1) / 2)] ?? monotonicNow() - this.#waiting.startedAt;
    if (!hasWriteBudget)
      return clamp(
        ageMs * pauseScale,
        NEXT_PAUSE_MS.shortest * pauseScale,
        Math.min(nextPauseMs(ageMs), NEXT_PAUSE_MS.usual),
      );
    const pauseMs = nextPauseMs(ageMs);
    // While others keep joining, each look is billed.
    const isBusy = hasChanged && now.earliest - state.at + SECOND < (ages[0] ?? 0);
    return isBusy ? Math.max(pauseMs, billedPauseMs(turnMsOf(this.#ledger.kind, state, now.earliest))) : pauseMs;
  }

  #behindPauseMs({ state, now }: View<S>, place: Place, isWatching: boolean): number {
    const longestMs = SLEEP_SHARE * longestPauseAt(this.#ledger.kind, state, place, now.earliest, isWatching);
    // Where looks are cheap, they come sooner for as long as the key is busy.
    return clamp(nextPauseMs(now.earliest - state.at), longestMs * this.#ledger.branch.store.pauseScale, longestMs);
  }
}
