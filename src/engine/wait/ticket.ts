// One caller's ticket for a record's line: its time of arrival, its place, and its polling policy.
import { LockError } from "../../support/errors.js";
import { bestGuess, monotonicNow, SECOND } from "../../support/time.js";
import { holderOf } from "../record/holds.js";
import type { JobCheck } from "../record/jobs.js";
import type { Claim } from "../record/kind.js";
import type { Place } from "../record/place.js";
import type { State, Step, View, Waiter } from "../record/state.js";
import { createPolicy } from "./adaptive-policy.js";
import { nearestJobs } from "./job-checks.js";
import { hasTurnCome, placeOf } from "./line.js";
import type { PolicyContext, PollingPolicy } from "./policy.js";

/** Room for GitHub's largest matrix of 256 jobs, in a record of at most 64 KiB. */
const MAX_WAITERS = 300;
/** A waiter's entry outlasts its deadline by this much, so that it still has its place at its last poll. */
const LAST_POLL_MS = SECOND;

export class Ticket<S extends State> {
  readonly policy: PollingPolicy;
  readonly #claim: Claim<S>;
  readonly #context: PolicyContext;
  #waiter: Waiter;

  /** `more` has the fields of the caller's entry that its claim does not know. */
  constructor(claim: Claim<S>, more: Partial<Waiter>, context: PolicyContext) {
    this.policy = createPolicy(context);
    this.#claim = claim;
    this.#context = context;
    this.#waiter = { ...claim.waiter, ...more, since: 0 };
  }

  /** The caller's entry, as it stands in the line or would. */
  get waiter(): Waiter {
    return this.#waiter;
  }

  placeIn(view: View<S>): Place {
    // Arrival is rounded down to the second, so that a crowd lines up as it joins and does not keep reshuffling. It is
    // also later than the record, so the caller stands behind all whom it has seen, however wrong its own clock is.
    if (this.#waiter.since === 0) {
      const since = Math.max(Math.floor(bestGuess(view.now) / SECOND) * SECOND, view.state.at + 1);
      this.#waiter = { ...this.#waiter, since };
    }
    const byArrival = placeOf(this.#context.rules, view.state, this.#waiter, this.policy.graceStart(view));
    return this.#claim.placeIn(view, byArrival);
  }

  /** The jobs to ask GitHub about before the claim is judged. Nobody is turned away for the sake of a dead job. */
  jobsToCheck(view: View<S>, place: Place, isLast: boolean): JobCheck[] {
    const refusal = this.#claim.refusal?.(view);
    if (refusal === "moot" || (!refusal && hasTurnCome(place, view))) return [];
    if (!isLast && !refusal) return this.policy.jobsToCheck(view, place);
    return [...place.blockers, ...(place.turn ? nearestJobs(place) : [])];
  }

  /** The commit that joins the line, or undefined if the policy puts that off. */
  join(view: View<S>, place: Place, key: string): Step<S> | undefined {
    if (view.state.line.length >= MAX_WAITERS) {
      const message = `The line for "${key}" is full, at ${MAX_WAITERS} waiters. Try again later, or spread the callers over more keys.`;
      throw new LockError("LOCK_HELD", message, { key, holders: place.blockers.map(holderOf) });
    }
    if (!place.mustJoin && !this.policy.shouldJoin(view, place)) return undefined;
    const msLeft = Math.max(0, (this.#context.waiting.deadline ?? 0) - monotonicNow());
    const waitMs = Math.ceil(view.now.latest + msLeft + LAST_POLL_MS - this.#waiter.since);
    return this.#claim.join(view, { ...this.#waiter, waitMs: Number.isSafeInteger(waitMs) ? waitMs : undefined });
  }
}
