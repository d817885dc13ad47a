// One caller's way to a hold: poll until the record shows the hold, and hand it over as a lease. If that fails, undo
// whatever was written. `admission.ts` decides what each poll writes.
import type { Commit } from "../../store/store.js";
import { hasCode, LockError } from "../../support/errors.js";
import type { Holder } from "../../support/holder.js";
import { cleanupAfter, type Operation } from "../../support/operation.js";
import { monotonicNow } from "../../support/time.js";
import type { Ledger, Ruling } from "../commit/ledger.js";
import { Takeover } from "../notices/takeover.js";
import { findHold, holderOf } from "../record/holds.js";
import type { Claim } from "../record/kind.js";
import type { Place } from "../record/place.js";
import type { Hold, State, View } from "../record/state.js";
import { hasTurnCome } from "../wait/line.js";
import { Ticket } from "../wait/ticket.js";
import { waitFor, type Blocked, type Waiting } from "../wait/waiting.js";
import { Admission, type Verdict } from "./admission.js";
import { Lease, safeTimeLeft } from "./lease.js";
import { selfDeadlockHintFor, takenHere } from "./own-holds.js";
import { noteForPostStep, throwIfStepIsOver } from "./post-step.js";
import { leaveLine, takeBack } from "./withdrawal.js";

export interface AcquisitionOptions {
  /** Notes the acquisition for a post step, before its first write. */
  postUnlock?: boolean | undefined;
  /** The hold is renewed during some work, and released after it. */
  isScoped?: boolean | undefined;
  /** The pool of which this record is one key. */
  pool?: { name: string; size: number } | undefined;
  onWait?: ((progress: { key: string; holders: Holder[]; place: number }) => void) | undefined;
}

/** Waits for the hold. Undefined if there turned out to be nothing to take. */
export async function acquire<S extends State>(acquisition: Acquisition<S>): Promise<Lease<S> | undefined> {
  try {
    const lease = await waitFor(
      acquisition.waiting,
      async (isLast) => (await acquisition.poll(isLast)) ?? acquisition.blockedAt(acquisition.place()),
    );
    if (!lease) await acquisition.withdraw("There is nothing to take.");
    return lease;
  } catch (error) {
    await acquisition.withdraw(error);
    throw error;
  }
}

export class Acquisition<S extends State> {
  readonly ledger: Ledger<S>;
  readonly claim: Claim<S>;
  readonly waiting: Waiting;
  readonly ticket: Ticket<S>;
  /** Whether anything has been in the caller's way. */
  hasWaited = false;
  readonly #options: AcquisitionOptions;
  readonly #admission: Admission<S>;
  readonly #takeover = new Takeover();
  /** The write of this acquisition that may still land, if there is one: a write that takes the hold, or another. */
  #unsettled: "take" | "other" | undefined;
  #last: { verdict: Verdict; hasTaken: boolean } | undefined;
  #isNoted = false;

  constructor(ledger: Ledger<S>, claim: Claim<S>, waiting: Waiting, options: AcquisitionOptions = {}) {
    const { caller, hasVisibleRuns, liveness, store } = ledger.connection;
    const { pool } = options;
    const job = hasVisibleRuns && liveness.canAsk ? caller.run?.jobId : undefined;
    this.ledger = ledger;
    this.claim = claim;
    this.waiting = waiting;
    this.ticket = new Ticket(
      claim,
      { runUrl: caller.runUrl, job, pool: pool?.name, poolSize: pool?.size },
      { rules: ledger.kind, budget: store.budget, jobs: liveness, waiting },
    );
    this.#options = options;
    this.#admission = new Admission(ledger, claim, this.ticket, waiting);
    // A pool may have many keys, so each of those is noted only when it comes to write.
    if (!pool) this.#note();
  }

  /** The commit that took the hold. */
  get commit(): Commit | undefined {
    return this.#admission.commit;
  }

  /** The caller's place as of the newest head seen. */
  place(): Place {
    return this.ticket.placeIn(this.ledger.view());
  }

  /**
   * One poll. Undefined if the caller has to go on waiting. The options are for a pool, which has read the record and
   * checked its jobs already.
   */
  async poll(
    isLast: boolean,
    options: { from?: "known"; mayJoin?: boolean; checksJobs?: boolean } = {},
  ): Promise<{ done: Lease<S> | undefined } | undefined> {
    await this.#admission.learnAttempt();
    const before = this.commit;
    const verdict = await this.#update(isLast, options);
    throwIfStepIsOver(this.ledger.connection);
    if (verdict === "moot") return { done: undefined };

    // A slow reply can come after the ttl is used up, or after someone else has ended the hold. So the hold is handed
    // over only if the newest head has it, with time to spare. Otherwise the next poll renews it, or takes it again.
    const { state, now } = this.ledger.view();
    const hold = findHold(state, this.claim.hold.id);
    if (hold && safeTimeLeft(hold, this.claim.ttlMs, now) > 0) return { done: this.#handOver(state, hold) };
    this.#last = { verdict, hasTaken: this.commit !== before };
    return undefined;
  }

  /** After a poll that did not get the hold: what is in the way of a caller at `place`, and how long to pause. */
  blockedAt(place: Place): Blocked {
    const { claim, ledger, ticket } = this;
    const [view, key] = [ledger.view(), claim.key ?? ledger.name];
    this.hasWaited = true;
    const { verdict, hasTaken = false } = this.#last ?? {};
    const obstacle = typeof verdict === "object" ? verdict : undefined;
    const holders = obstacle?.holders ?? place.blockers.map(holderOf);
    const onChange = (): void => this.#options.onWait?.({ key: ledger.name, holders, place: place.ahead.length + 1 });
    if (obstacle) return { status: obstacle.status, holders, pause: { ms: obstacle.pauseMs }, onChange };

    const isOnRecord = findHold(view.state, claim.hold.id) !== undefined;
    const pause = isOnRecord ? { ms: 0 } : ticket.policy.nextPause(view, place);
    if (hasTaken && (isOnRecord || hasTurnCome(place, view))) {
      const status = `The hold on "${key}" was taken, but had ended before the reply came`;
      return { status, progress: `${status}.`, holders, pause, onChange, endedBeforeReply: true };
    }
    const selfDeadlockHint =
      claim.selfDeadlockAdvice && !place.turn
        ? selfDeadlockHintFor(place.blockers, ledger.connection.caller, key, claim.selfDeadlockAdvice)
        : undefined;
    return { selfDeadlockHint, ...claim.describe(view.state, place), holders, pause, onChange };
  }

  /** Undoes whatever this acquisition has written. Throws `OUTCOME_UNKNOWN` if a hold may be left. */
  async withdraw(cause: unknown, cleanup: Operation = cleanupAfter(this.waiting)): Promise<void> {
    const { ledger, claim, ticket } = this;
    const mayHold = this.commit !== undefined || this.#unsettled === "take";
    let isUndone = true;
    if (claim.end && (mayHold || this.#unsettled)) isUndone = await takeBack(ledger, claim, mayHold, cause, cleanup);
    else if (claim.end && ledger.shows(claim.hold.id))
      isUndone = await leaveLine(ledger, claim, ticket.policy, cleanup);
    if (isUndone) this.#forgetNote();
  }

  async #update(
    isLast: boolean,
    { from, mayJoin = true, checksJobs = true }: { from?: "known"; mayJoin?: boolean; checksJobs?: boolean },
  ): Promise<Verdict> {
    const { claim, ledger, ticket } = this;
    let hasTriedToTake = false;
    const rule = async (view: View<S>): Promise<Ruling<S, Verdict>> => {
      throwIfStepIsOver(this.ledger.connection);
      this.#takeover.observe(ledger.kind, view, ticket.placeIn(view), ticket.waiter);
      const ruling = await this.#admission.rule(view, isLast, mayJoin);
      if (ruling instanceof LockError || !ruling.write) return ruling;
      hasTriedToTake ||= findHold(ruling.write.state, claim.hold.id) !== undefined;
      if (!this.#isNoted) this.#note();
      return ruling;
    };
    try {
      return await ledger.update(this.waiting, rule, {
        from,
        jobsToCheck: (view) => (checksJobs ? ticket.jobsToCheck(view, ticket.placeIn(view), isLast) : []),
        needsFullHistory: claim.needsFullHistory,
      });
    } catch (error) {
      if (!hasCode(error, "OUTCOME_UNKNOWN") || !claim.end) throw error;
      // The withdrawal settles the write, and only if that fails too is the outcome unknown to the caller.
      this.#unsettled = (hasTriedToTake as boolean) ? "take" : "other";
      throw error.cause;
    }
  }

  #handOver(state: S, hold: Hold): Lease<S> {
    const [{ claim, ledger, waiting }, { isScoped, postUnlock }] = [this, this.#options];
    const { caller, store } = ledger.connection;
    this.#note(hold);
    if (claim.selfDeadlockAdvice) takenHere.add(claim.hold.id);
    const hasWaited = this.hasWaited || store.budget.resumedAt > waiting.startedAt;
    waiting.notify({
      type: "acquired",
      headline: claim.headline(state),
      hold,
      waitedMs: hasWaited ? monotonicNow() - waiting.startedAt : undefined,
      releasedBy: isScoped ? "work" : postUnlock && !claim.releaseRecordsOutcome ? "post-step" : undefined,
      renewedTtlMs: isScoped ? claim.ttlMs : undefined,
      isInJob: caller.run !== undefined,
      replaced: this.#takeover.replaced,
    });
    return new Lease(ledger, claim, hold, () => this.#forgetNote());
  }

  /** Tells the post step of this acquisition. With the head that has the hold, the post step needs no read. */
  #note(hold?: Hold): void {
    this.#isNoted = true;
    const taken = hold && { held: { isBound: hold.until !== undefined }, head: this.ledger.branch.head };
    if (this.#options.postUnlock)
      noteForPostStep(this.ledger, this.claim.hold.id, { subject: this.claim.key, ...taken });
  }

  #forgetNote(): void {
    if (this.#options.postUnlock) this.ledger.connection.journal.forget(this.claim.hold.id);
  }
}
