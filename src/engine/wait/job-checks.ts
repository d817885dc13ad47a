// How a waiter finds out that someone in its way has died. When nothing has moved for a while, it asks GitHub about the
// job just in front of it: the nearest waiter's, or if there is none, a holder's. So the whole line is checked, and
// each job by one waiter only. An answer uses rate limit the first time, and after each step of the job.
import { jitter, MINUTE, SECOND } from "../../support/time.js";
import { jobOf, type JobCheck } from "../record/jobs.js";
import type { Place } from "../record/place.js";
import type { Hold, State, View, Waiter } from "../record/state.js";
import type { Jobs } from "./policy.js";
import type { Pause, Waiting } from "./waiting.js";

/**
 * With the grace period, this finds a dead job within a minute. A full line of 300 then stays within GitHub's 900
 * points a minute.
 */
export const CHECK_INTERVAL_MS = 30 * SECOND;
/**
 * This often, every waiter asks about a holder's job and run, whatever the budget. It covers what the routine checks
 * miss.
 */
const FULL_CHECK_INTERVAL_MS = 15 * MINUTE;
/** Jobs tend to die together, as in a cancelled matrix. So after one death, this many waiters are checked at a time. */
const WAITERS_AT_ONCE = 10;

/** The jobs of the waiters just ahead. */
export function nearestJobs({ ahead }: Place, count = WAITERS_AT_ONCE): JobCheck[] {
  return ahead
    .filter(({ job }) => job !== undefined)
    .slice(-count)
    .map(jobOf);
}

/** One waiter's schedule of checks. */
export class JobChecks {
  readonly #jobs: Jobs;
  readonly #waiting: Waiting;
  /** The nearest waiter ahead that has a job, as of the last poll. */
  #nearest: Waiter | undefined;
  #checkedAt: number | undefined;
  #fullyCheckedAt: number | undefined;
  #holderChecks = 0;

  constructor(jobs: Jobs, waiting: Waiting) {
    this.#jobs = jobs;
    this.#waiting = waiting;
  }

  due({ state, now: { earliest: now } }: View<State>, place: Place): JobCheck[] {
    const routine = (checks: JobCheck[]): JobCheck[] => {
      this.#checkedAt = now;
      return checks.map((check) => ({ ...check, isRoutine: true }));
    };
    const hasNearestDied = this.#nearest !== undefined && this.#jobs.isOver(this.#nearest);
    this.#nearest = place.ahead.findLast(({ job }) => job !== undefined);
    if (hasNearestDied && this.#nearest) return routine(nearestJobs(place));

    const holders = place.blockers.filter(({ until }) => until);
    const heldSince = Math.min(...holders.map(({ acquiredAt = 0 }) => acquiredAt));
    if (now - Math.max(heldSince, (this.#fullyCheckedAt ??= now)) >= FULL_CHECK_INTERVAL_MS) {
      this.#fullyCheckedAt = now;
      return this.#nextOf(holders);
    }
    // A caller who finds no line checks at once, since the holder may have died long ago.
    if (this.#checkedAt === undefined)
      return routine(place.ahead.length > 0 || place.isInLine ? [] : this.#nextOf(holders));

    const stillSince = this.#nearest ? (state.takenAt ?? 0) : heldSince;
    if (now - Math.max(stillSince, this.#checkedAt) < CHECK_INTERVAL_MS) return [];
    return routine(this.#nearest ? nearestJobs(place, 1) : this.#nextOf(holders));
  }

  /** Wakes a sleeper when the job just ahead has moved on or ended. Undefined if this waiter cannot see that job. */
  watchFor({ ahead, own }: Place): Pause["watch"] {
    const [jobs, watched] = [this.#jobs, ahead.at(-1)];
    if (jobs.isRefused || own?.job === undefined || watched?.job === undefined || watched.job === own.job)
      return undefined;
    let first: string | undefined;
    const shouldWake = async (): Promise<boolean> => {
      const progress = await jobs.progressOf(watched, this.#waiting);
      first ??= progress;
      // After a refusal, the waiter must go back to the shorter sleeps of one who cannot watch.
      return jobs.isOver(watched) || (progress === undefined ? jobs.isRefused : progress !== first);
    };
    return { everyMs: jitter(CHECK_INTERVAL_MS), shouldWake };
  }

  /** Several holders are checked one at a time, in rotation. */
  #nextOf(holders: Hold[]): Hold[] {
    const next = holders[this.#holderChecks++ % holders.length];
    return next ? [next] : [];
  }
}
