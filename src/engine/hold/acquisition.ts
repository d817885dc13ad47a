// One claim's way to a hold: at each look it enters, joins the line or goes on waiting. If it fails, it is undone.
import type { Who } from "../../ci/caller.js";
import type { Commit } from "../../store/store.js";
import { hasCode, LockError } from "../../support/errors.js";
import type { Holder } from "../../support/holder.js";
import { cleanupAfter } from "../../support/operation.js";
import { bestGuess, monotonicNow, SECOND } from "../../support/time.js";
import type { Wording } from "../../support/wording.js";
import type { Ledger, Ruling } from "../commit/ledger.js";
import { Announcement } from "../notices/announcement.js";
import { fence, findHold, holderOf, isHeldByAnotherTool, renew, withTtl, writerOf } from "../record/holds.js";
import type { Claim, Obstacle } from "../record/kind.js";
import type { Place } from "../record/place.js";
import type { Hold, State, View, Waiter } from "../record/state.js";
import { placeOf, served } from "../wait/line.js";
import { Pacing } from "../wait/pacing.js";
import { waitFor, type Look, type NotYet, type Waiting } from "../wait/waiting.js";
import { Lease, safeTimeLeft } from "./lease.js";
import { ownWayAmong, takenHere } from "./own-holds.js";
import { noteForPostStep } from "./post-step.js";
import { leaveLine, withdraw } from "./release.js";

const MAX_WAITERS = 300;
/** Allowed beyond a waiter's deadline for its last look. */
const LAST_LOOK_MS = SECOND;

export interface AcquisitionOptions {
  /** Notes the acquisition for a post step, before its first write. */
  postUnlock?: boolean | undefined;
  /** It is released when some work is done. */
  isScoped?: boolean | undefined;
  /** The pool that it is a part of. */
  pool?: { name: string; size: number } | undefined;
  onWait?: ((progress: { key: string; holders: Holder[]; place: number }) => void) | undefined;
}

/** For a pool, which has read the record and asked about it, and knows of more that is in the way. */
interface LookOptions {
  mayJoin?: boolean;
  from?: "known";
  isAsked?: boolean;
  pacedBy?: () => Place;
}

/** Waits for the hold. Undefined if the claim turned out to be moot. */
export async function acquire<S extends State>(acquisition: Acquisition<S>): Promise<Lease<S> | undefined> {
  try {
    const lease = await waitFor(acquisition.waiting, (isLast) => acquisition.look(isLast));
    if (!lease) await acquisition.withdraw("There is nothing to take.");
    return lease;
  } catch (error) {
    await acquisition.withdraw(error);
    throw error;
  }
}

export class Acquisition<S extends State> {
  readonly ledger: Ledger<S>;
  readonly waiting: Waiting;
  /** The commit that took the hold. */
  commit: Commit | undefined;
  readonly #claim: Claim<S>;
  readonly #by: Who;
  readonly waiter: Waiter;
  readonly #options: AcquisitionOptions;
  readonly #pacing: Pacing<S>;
  /** The claim's hold, once it is known which attempt of a run it is bound to. */
  #bound: Claim<S>["hold"] | undefined;
  /** Whether a write of any kind may still land. */
  #isUnsettled = false;
  /** Whether a write that takes the hold has landed, or may. */
  #mayHold = false;
  #isNoted = false;
  readonly #announcement: Announcement<S>;

  constructor(ledger: Ledger<S>, claim: Claim<S>, waiting: Waiting, options: AcquisitionOptions = {}) {
    this.ledger = ledger;
    this.waiting = waiting;
    this.#claim = claim;
    this.#by = writerOf(claim.hold);
    const { caller, liveness } = ledger.connection;
    this.waiter = {
      ...claim.waiter,
      runUrl: caller.runUrl,
      job: liveness.canAsk ? caller.run?.jobId : undefined,
      pool: options.pool?.name,
      poolSize: options.pool?.size,
      since: 0,
    };
    this.#options = options;
    this.#pacing = new Pacing(ledger, waiting);
    this.#announcement = new Announcement(ledger, claim, waiting, options);
    // Of a pool, only those that come to write are noted.
    if (options.pool === undefined) this.#note();
  }

  /** Reads the record, and enters or joins the line where the rules allow. */
  async look(isLast: boolean, options: LookOptions = {}): Promise<Look<Lease<S> | undefined>> {
    this.#bound ??= await this.ledger.connection.liveness.pinned(this.#claim.hold, this.waiting, false);
    const before = this.commit;
    const outside = await this.#update(isLast, options);
    if (outside === "moot") return { done: undefined };
    const view = this.ledger.view();
    const hold = findHold(view.state, this.#claim.hold.id);
    // Before a slow reply comes, the ttl may be used up, or another may end the hold or repeat it. The next look renews
    // the hold, or takes it anew.
    if (!hold || safeTimeLeft(hold, this.#claim.ttlMs, view.now) <= 0) {
      const place = options.pacedBy?.() ?? this.#placeIn(view);
      const seen = this.#notYet(view, place, outside, hold);
      if (this.commit === before || !(hold ?? isDue(place, view))) return seen;
      const status = `The hold on "${this.#claim.key ?? this.ledger.name}" was taken, but had ended before the reply came`;
      return { ...seen, status, progress: `${status}.`, hasSlipped: true };
    }
    this.#note(hold);
    if (this.#claim.selfDeadlockAdvice) takenHere.add(this.#claim.hold.id);
    this.#announcement.make(view.state, hold);
    return { done: new Lease(this.ledger, this.#claim, hold, () => this.#forget()) };
  }

  /** As of the newest head seen. */
  place(): Place {
    return this.#placeIn(this.ledger.view());
  }

  isRefused(): boolean {
    return this.#claim.refusal?.(this.ledger.view()) !== undefined;
  }

  /** Leaves a pool's line, having got another of its records. If that fails, its place is passed over. */
  async leaveServed(passed: Waiter[]): Promise<void> {
    const [{ kind }, { id }] = [this.ledger, this.waiter];
    const rule = (view: View<S>): Ruling<S, undefined> => {
      const state = { ...view.state, ...served(kind, view, id, passed) };
      return { result: undefined, write: { state, change: { event: "leave", by: this.#by, id } }, priorityWriters: 2 };
    };
    try {
      const operation = cleanupAfter(this.waiting);
      if (this.ledger.shows(id)) await this.ledger.update(operation, rule, { from: "known" });
      this.#forget();
    } catch {
      // The hold that it came for stands.
    }
  }

  /** Undoes whatever this acquisition wrote. */
  async withdraw(cause: unknown): Promise<void> {
    const isOnlyInLine = !this.#isUnsettled && !this.#mayHold && this.#claim.end && this.ledger.shows(this.waiter.id);
    if (isOnlyInLine)
      return (await leaveLine(this.ledger, this.waiter.id, this.#by, this.waiting)) ? this.#forget() : undefined;
    const hasWritten = this.#isUnsettled || this.#mayHold;
    if (
      !hasWritten ||
      !this.#claim.end ||
      (await withdraw(this.ledger, this.#claim, this.#mayHold, cause, this.waiting))
    )
      this.#forget();
  }

  /** Answers the holds outside the record that kept it out. */
  async #update(
    isLast: boolean,
    { mayJoin = true, from, isAsked }: LookOptions,
  ): Promise<Obstacle | "moot" | undefined> {
    let hasTriedToEnter = false;
    const rule = async (view: View<S>): Promise<Ruling<S, Obstacle | "moot" | undefined>> => {
      const ruling = await this.#rule(view, isLast, mayJoin && !isLast);
      if (ruling instanceof LockError || !ruling.write) return ruling;
      hasTriedToEnter ||= findHold(ruling.write.state, this.#claim.hold.id) !== undefined;
      if (!this.#isNoted) this.#note();
      return ruling;
    };
    try {
      return await this.ledger.update(this.waiting, rule, {
        from,
        askAbout: (view) => (isAsked ? [] : this.questions(view, this.#placeIn(view), isLast)),
        needsFullHistory: this.#claim.needsFullHistory,
      });
    } catch (error) {
      if (!hasCode(error, "OUTCOME_UNKNOWN") || !this.#claim.end) throw error;
      this.#mayHold ||= hasTriedToEnter;
      this.#isUnsettled = true;
      throw error.cause;
    }
  }

  /** Whom to ask GitHub about before the claim is judged. */
  questions(view: View<S>, place: Place, isLast: boolean): Hold[] {
    const refusal = this.#claim.refusal?.(view);
    if (refusal === "moot" || (!refusal && isDue(place, view))) return [];
    return this.#pacing.questions(view, place, isLast || refusal !== undefined);
  }

  async #rule(view: View<S>, isLast: boolean, mayJoin: boolean): Promise<Ruling<S, Obstacle | "moot" | undefined>> {
    const [{ state, ended, now }, claim] = [view, this.#claim];
    const { id } = claim.hold;
    if (findHold(state, id))
      return { result: undefined, write: claim.ttlMs ? renew(view, id, claim.ttlMs, this.#by) : undefined };
    const refusal = claim.refusal?.(view);
    if (refusal) return refusal === "moot" ? { result: refusal } : refusal;
    const place = this.#placeIn(view);
    this.#announcement.noteDeaths(view, place, this.waiter);
    // Rather than fail, it takes its turn even if writes are short.
    if (isDue(place, view) && (this.#pacing.mayEnter(view) || isLast)) return this.#enter(view, place);

    if (mayJoin && !place.isInLine && !isHeldByAnotherTool(state)) {
      if (state.line.length >= MAX_WAITERS) throw this.#lineIsFull(place);
      const waitMs = Math.ceil(
        now.latest + Math.max(0, (this.waiting.deadline ?? 0) - monotonicNow()) + LAST_LOOK_MS - this.waiter.since,
      );
      const waiter = { ...this.waiter, waitMs: Number.isSafeInteger(waitMs) ? waitMs : undefined };
      if (place.mustJoin || this.#pacing.shouldJoin(view, place))
        return { result: undefined, write: claim.join(view, waiter) };
    }
    // Others may not know that the holder's job is over, and the grace counts only once that is on record.
    const hasNews = place.turn !== undefined && ended.some(({ by }) => by === "run-ended");
    return { result: undefined, write: hasNews ? fence(state, this.#by) : undefined, mayLag: true };
  }

  async #enter(view: View<S>, { ahead, isInLine, turn }: Place): Promise<Ruling<S, Obstacle | undefined>> {
    const claim = this.#claim;
    const outside = await claim.prepare?.(view.state, this.waiting);
    if (outside) return { result: outside, mayLag: true };
    // GitHub may not have answered at the first look.
    const hold = (this.#bound = await this.ledger.connection.liveness.pinned(
      this.#bound ?? claim.hold,
      this.waiting,
      true,
    ));
    const now = this.ledger.branch.now();
    const { state: entered, change } = claim.take({ ...view, now }, withTtl(hold, claim.ttlMs, now));
    const state = { ...entered, ...served(this.ledger.kind, view, claim.hold.id, turn?.passed ?? []) };
    const waitedMs = Math.round(monotonicNow() - this.waiting.startedAt);
    const resultOf = (commit: Commit): undefined => {
      [this.commit, this.#mayHold] = [commit, true];
    };
    // The first in line has only its grace to enter in.
    const priorityWriters = isInLine && ahead.length === 0 ? 1 : undefined;
    return {
      result: undefined,
      resultOf,
      write: { state, change: { ...change, id: claim.hold.id, waitedMs } },
      priorityWriters,
    };
  }

  #placeIn(view: View<S>): Place {
    const [{ state, now }, waiter, waiting] = [view, this.waiter, this.waiting];
    // Those who come within one second stand in the order in which they join, so a crowd does not keep reshuffling the
    // line. The record's time puts it behind all whom it has seen, however its own clock is off.
    waiter.since ||= Math.max(Math.floor(bestGuess(now) / SECOND) * SECOND, state.at + 1);
    const place = this.#claim.placeIn(view, placeOf(this.ledger.kind, state, waiter, this.#pacing.graceFrom(view)));
    // After a rate limit the line comes back in its order, and those outside it bit by bit.
    waiting.resumeWithinMs = place.isInLine ? (1 + place.ahead.length) * SECOND : Infinity;
    return place;
  }

  #notYet(view: View<S>, place: Place, outside: Obstacle | undefined, own: Hold | undefined): NotYet {
    const holders = outside?.holders ?? place.blockers.map(holderOf);
    return {
      ...(outside ? { status: outside.status } : this.#claim.describe(view.state, place)),
      ownWay: this.#ownWay(place),
      holders,
      pause: own ? { ms: 0 } : outside ? { ms: outside.pauseMs } : this.#pacing.pause(view, place),
      onNews: () => this.#options.onWait?.({ key: this.ledger.name, holders, place: place.ahead.length + 1 }),
    };
  }

  #ownWay({ blockers, turn }: Place): Wording | undefined {
    const { selfDeadlockAdvice, key = this.ledger.name } = this.#claim;
    return selfDeadlockAdvice && !turn
      ? ownWayAmong(blockers, this.ledger.connection.caller, key, selfDeadlockAdvice)
      : undefined;
  }

  #lineIsFull({ blockers }: Place): LockError {
    const key = this.ledger.name;
    const message = `The line for "${key}" is full, at ${MAX_WAITERS} waiters. Try again later, or spread the callers over more keys.`;
    return new LockError("LOCK_HELD", message, { key, holders: blockers.map(holderOf) });
  }

  /** With the head that has the hold, the post step needs no read. */
  #note(hold?: Hold): void {
    this.#isNoted = true;
    const taken = hold && { held: { isBound: hold.until !== undefined }, head: this.ledger.branch.head };
    if (this.#options.postUnlock) noteForPostStep(this.ledger, this.#claim.hold.id, taken);
  }

  #forget(): void {
    if (this.#options.postUnlock) this.ledger.connection.journal.forget(this.#claim.hold.id);
  }
}

function isDue({ turn }: Place, { now }: View<State>): boolean {
  return turn !== undefined && turn.at <= now.earliest;
}
