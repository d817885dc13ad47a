// The polling policy that the library uses. It follows from how GitHub bills: a poll that finds the record unchanged
// is free, and a poll that finds a change uses rate limit.
//
// - The first waiter polls often, since the key stands idle until it does, and nearly all of its polls are free.
// - A waiter further back would pay for every turn that it sees. So it sleeps until shortly before its own turn, as
//   `sleep.ts` estimates that. This takes a few polls, however long the line is.
// - A sleeper would miss a line that speeds up or empties. So during a long sleep it watches the job of the waiter
//   just ahead, which is free to read until that job moves on or dies.
import { clamp, jitter, monotonicNow, SECOND } from "../../support/time.js";
import type { JobCheck } from "../record/jobs.js";
import type { Place } from "../record/place.js";
import type { State, View, Waiter } from "../record/state.js";
import { JobChecks } from "./job-checks.js";
import { JoinDelay } from "./joining.js";
import type { PolicyContext, PollingPolicy } from "./policy.js";
import { sleepMsAt } from "./sleep.js";
import type { Pause } from "./waiting.js";
import { writableAt } from "./write-count.js";

/** The first waiter pauses for this share of the hold's age. The key then stands idle for about 2% of the time. */
const SHARE_OF_AGE = 1 / 25;
/** Even a free poll costs one of GitHub's 900 points a minute. At this pause, three keys' waiters stay within them. */
const SHORTEST_PAUSE_MS = 230;
/** Well within the grace period, so any waiter may pause this long and keep its turn. */
const LONGEST_PAUSE_MS = 7 * SECOND;

/** A cancelled matrix leaves the line all at once. These limits keep that to half of GitHub's 80 writes a minute. */
const LEAVING = { frontPlaces: 20, tries: 2 };
/** The writes to leave are spread by about a write's length for each other waiter, within the clean-up's 4 seconds. */
const LEAVE_DELAY_MS = { each: 200, longest: 3 * SECOND };

export function createPolicy(context: PolicyContext): PollingPolicy {
  return new AdaptivePolicy(context);
}

/** The pause of a waiter with nobody ahead, given how long the thing that it waits for has been going on. */
export function firstWaiterPauseMs(ageMs: number): number {
  return clamp(ageMs * SHARE_OF_AGE, SHORTEST_PAUSE_MS, LONGEST_PAUSE_MS);
}

class AdaptivePolicy implements PollingPolicy {
  readonly #context: PolicyContext;
  readonly #joinDelay = new JoinDelay();
  readonly #jobChecks: JobChecks;
  /** When the record that the last poll saw was written. */
  #lastSeenAt = 0;
  /** The latest time until which this waiter has found the hour's writes used up. */
  #rationedUntil = 0;

  constructor(context: PolicyContext) {
    this.#context = context;
    this.#jobChecks = new JobChecks(context.jobs, context.waiting);
  }

  shouldJoin(view: View<State>, place: Place): boolean {
    const { budget, waiting } = this.#context;
    return !budget.isLimited || this.#joinDelay.decideToJoin(view, place, budget.resumedAt > waiting.startedAt);
  }

  mayTake(view: View<State>): boolean {
    return this.#noteRationing(view) <= view.now.earliest;
  }

  /** A rate limit that held this waiter up has held up those ahead too, so their grace starts only after it. */
  graceStart(view: View<State>): number {
    const { budget } = this.#context;
    const resumedAt = view.now.earliest - (monotonicNow() - budget.resumedAt);
    const openSince = Math.max(view.state.openSince ?? 0, this.#noteRationing(view));
    return Math.max(resumedAt, openSince + budget.reservePauseMs());
  }

  jobsToCheck(view: View<State>, place: Place): JobCheck[] {
    return this.#jobChecks.due(view, place);
  }

  nextPause(view: View<State>, place: Place): Pause {
    const { rules, budget } = this.#context;
    const watch = this.#jobChecks.watchFor(place);
    const sleepMs = sleepMsAt(rules, view, place, watch !== undefined);
    const usualMs = budget.pauseScale * Math.max(jitter(firstWaiterPauseMs(this.#ageMs(view, place))), sleepMs);

    const isCheap = place.ahead.length === 0 || view.state.at === this.#lastSeenAt;
    this.#lastSeenAt = view.state.at;
    const untilTurnMs = this.#untilTurnMs(view, place, usualMs);
    const ms = place.isInLine ? untilTurnMs : this.#joinDelay.pauseMs(untilTurnMs, place);
    return { ms, shortestMs: budget.reservePauseMs(), isCheap, watch };
  }

  /**
   * A waiter whose job is on record need not insist on leaving, since the end of that job removes it from the line too.
   */
  leaving(line: Waiter[], id: string): { delayMs: number; tries: number } {
    if (!this.#context.budget.isLimited) return { delayMs: 0, tries: Infinity };
    const index = line.findIndex((waiter) => waiter.id === id);
    const delayMs = Math.random() * Math.min((line.length - 1) * LEAVE_DELAY_MS.each, LEAVE_DELAY_MS.longest);
    if (line[index]?.job === undefined) return { delayMs, tries: Infinity };
    return index < LEAVING.frontPlaces ? { delayMs, tries: LEAVING.tries } : { delayMs: 0, tries: 0 };
  }

  /** The age of the newest hold in the way, or if there is none, of the wait. */
  #ageMs({ now }: View<State>, { blockers }: Place): number {
    if (blockers.length === 0) return monotonicNow() - this.#context.waiting.startedAt;
    return now.earliest - Math.max(...blockers.map(({ acquiredAt = 0 }) => acquiredAt));
  }

  /**
   * The usual pause, or less if the waiter's turn comes sooner. A turn that has come waits until there are writes for
   * it.
   */
  #untilTurnMs({ now }: View<State>, { turn }: Place, usualMs: number): number {
    if (!turn) return usualMs;
    const isRationed = turn.at <= now.earliest && this.#rationedUntil > now.earliest;
    return isRationed ? this.#rationedUntil - now.earliest : Math.min(usualMs, turn.at - now.earliest);
  }

  /** Returns the latest time until which the hour's writes were seen to be used up. */
  #noteRationing({ state, now }: View<State>): number {
    const at = writableAt(state, now.earliest);
    if (at > now.earliest) this.#rationedUntil = at;
    return this.#rationedUntil;
  }
}
