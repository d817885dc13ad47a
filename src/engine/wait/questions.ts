// Whom one waiter asks GitHub about, and when. A job's record is billed the first time and after each of its steps.
import { MINUTE, SECOND } from "../../support/time.js";
import { jobOf, type Liveness, type Question } from "../commit/liveness.js";
import type { Place } from "../record/place.js";
import type { State, View, Waiter } from "../record/state.js";
import { NEXT_PAUSE_MS, questionIntervalMs, WATCH_MS } from "./pauses.js";
import type { Waiting } from "./waiting.js";

/** How often a long wait asks about a holder's run as well as its job. Nobody goes longer without asking about a holder. */
const LONGEST_INTERVAL_MS = 15 * MINUTE;
/** One who would see the waiter ahead die, or who must be frugal, asks about the holder this much more seldom. */
const PATIENCE = 5;
/** Once one waiter ahead is found dead, this many are asked about at a time. */
const SUSPECTS_AT_ONCE = 10;

export class Questions {
  readonly #liveness: Liveness;
  /** When each hold in its way was last asked about. */
  readonly #askedAt = new Map<string | undefined, number>();
  #lastAskedAt: number | undefined;
  #askedInFullAt: number | undefined;
  /** The waiter ahead whose job it has last asked about. */
  #suspect: Waiter | undefined;
  #suspectedAt: number | undefined;

  constructor(liveness: Liveness) {
    this.#liveness = liveness;
  }

  /** One holder at a time, and the one that has gone unasked for longest. */
  aboutHolders({ now }: View<State>, { blockers, ahead, isInLine }: Place, isFrugal: boolean): Question[] {
    const askedAt = ({ id }: Question): number => this.#askedAt.get(id) ?? 0;
    const bound = blockers.filter(({ until }) => until).sort((a, b) => askedAt(a) - askedAt(b));
    const [hold] = bound;
    if (!hold) return [];
    const oldest = Math.min(...bound.map(({ acquiredAt = 0 }) => acquiredAt));
    const patience = isFrugal || ahead.at(-1)?.job !== undefined ? PATIENCE : 1;
    const intervalMs = Math.min(questionIntervalMs(ahead.length) * patience, LONGEST_INTERVAL_MS);
    const isFirst = !isInLine && ahead.length === 0 && this.#lastAskedAt === undefined;
    if (!isFirst && now.earliest - Math.max(oldest, this.#lastAskedAt ?? 0) < intervalMs) return [];

    this.#lastAskedAt = now.earliest;
    this.#askedAt.set(hold.id, now.earliest);
    this.#askedInFullAt ??= now.earliest;
    const isRoutine = now.earliest - Math.max(hold.acquiredAt ?? 0, this.#askedInFullAt) < LONGEST_INTERVAL_MS;
    if (!isRoutine) this.#askedInFullAt = now.earliest;
    return [{ ...hold, isRoutine }];
  }

  /**
   * The nearest waiters ahead: if one of them has died, if they leave the key idle, or if nothing has moved for a while,
   * since they may have died together with the holder.
   */
  aboutWaiters({ state, now }: View<State>, { ahead, turn }: Place, mustKnow: boolean): Question[] {
    const hasDied = this.#suspect !== undefined && this.#liveness.completions.has(jobOf(this.#suspect).id);
    const isIdle =
      turn !== undefined && (mustKnow || now.earliest - (state.openSince ?? 0) > NEXT_PAUSE_MS.longest + SECOND);
    const isStill =
      now.earliest - Math.max(state.takenAt ?? 0, (this.#suspectedAt ??= now.earliest)) > WATCH_MS.longest;
    if (!hasDied && !isIdle && !isStill) return [];
    const suspects = ahead.filter(({ job }) => job !== undefined).slice(hasDied ? -SUSPECTS_AT_ONCE : -1);
    [this.#suspect, this.#suspectedAt] = [suspects.at(-1), now.earliest];
    return suspects.map((waiter) => ({ ...jobOf(waiter), isRoutine: !mustKnow }));
  }

  /** The one ahead, if this waiter is known to watch it, and can. */
  toWatch({ ahead, own }: Place): Waiter | undefined {
    const nearest = ahead.at(-1);
    const canWatch = !this.#liveness.isRefused && own?.job !== undefined && nearest?.job !== undefined;
    return canWatch && nearest.job !== own.job ? nearest : undefined;
  }

  /** Makes a function that asks about the waiter's job, and answers whether there is reason to look. */
  watch(waiter: Waiter, now: () => number, waiting: Waiting): () => Promise<boolean> {
    let before: string | undefined;
    return async () => {
      [this.#suspect, this.#suspectedAt] = [waiter, now()];
      const answer = await this.#liveness.askAbout({ ...jobOf(waiter), isRoutine: true }, now(), waiting);
      // One that is refused must go back to the shorter pauses.
      if (!answer) return this.#liveness.isRefused;
      before ??= answer.progress;
      return answer.completed || answer.progress !== before;
    };
  }
}
