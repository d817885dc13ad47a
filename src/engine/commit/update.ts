// The one read-decide-append loop. Every change to every record goes through it.
//
// Why two holders are impossible:
//
// 1. A hold exists only as an entry in a commit, and the kind's rule adds one only where the head has room for it. A
//    hold that is on record makes room only by being released, or on proof that it is over: see `endingOf`.
// 2. The commit is appended by compare-and-swap on the very head that the rule saw. So of two callers who saw room in
//    one head, one lands, and the other decides again on a head that shows the winner. A read that lags can cost a
//    round, but can never win one.
// 3. Every commit has a fresh random id. So no two callers make the same commit, and no head ever comes back.
// 4. A caller takes itself for a holder only on the store's word that its commit landed, or on finding it in the log.
//
// And why nothing stays held unseen: a write that failed may have landed, or may still land. It is never sent again,
// and the call does not return until the head has moved past the commit that it was built on. Only the write that
// creates a branch is built on nothing, and could land again once the branch is removed. So that one carries no hold.
import type { Appended, Commit } from "../../store/store.js";
import { TransientError, wordedError } from "../../support/errors.js";
import { newId } from "../../support/id.js";
import { isRateLimit, RetryTime, type Operation } from "../../support/operation.js";
import { clamp, jitter, monotonicNow, SECOND, sleep } from "../../support/time.js";
import type { Wording } from "../../support/wording.js";
import type { Branch } from "./branch.js";
import { UnsettledWrites } from "./unsettled-writes.js";

/** What to do, given one head. `W` is what is to be written. */
export interface Decision<T, W> {
  result: T;
  write?: W | undefined;
  /** Takes the place of `result` where that depends on the commit that landed. */
  resultOf?: (commit: Commit) => T;
  /** With nothing to write, the head is confirmed first, unless this says that the result may rest on a lagging read. */
  mayLag?: boolean;
  /** It does not matter whether the write lands, now or later, so nobody looks for it. */
  isHarmless?: boolean;
  /** Marks a write that goes before those of waiters. It backs off only as far as it must among this many like it. */
  urgentAmong?: number | undefined;
}

/** Makes a commit's message. It must contain the id. */
type Message = (commitId: string) => string;

/**
 * `mustWrite` is set while an earlier write of this call may still land. Only moving the head
 * prevents that, so the decision should then write, if only a commit that changes nothing.
 */
export type Decide<T> = (head: Commit | undefined, mustWrite: boolean) => Promise<Decision<T, Message>>;

/** Why a round did not end the call. A head that could not be confirmed counts as a conflict. */
type Setback = Exclude<Appended, { outcome: "landed" }>;

/** Lost races are no sign of trouble, so even a call that is out of time gets this many rounds. */
const FREE_ROUNDS = 4;
/**
 * It gets this long past its deadline for them, and to see the winner through lagging reads. That is for all of the
 * call's updates together, and its cleaning up gets only what is left.
 */
const RACE_OVERTIME_MS = 6 * SECOND;
const FIRST_BACKOFF_MS = 250;
const LONGEST_BACKOFF_MS = 8 * SECOND;
const SEARCH_PAGE = 30;

/**
 * Decides on the head and appends, again and again until a decision stands. At most one of the call's
 * writes lands, and its result is returned. If that is left open, the error is `OUTCOME_UNKNOWN`.
 *
 * With `from: "known"` the first decision is made on the newest head seen, with no read.
 */
export async function update<T>(
  branch: Branch,
  operation: Operation,
  decide: Decide<T>,
  from: "read" | "known" = "read",
): Promise<T> {
  const unsettled = new UnsettledWrites<T>();
  try {
    const head = from === "known" && branch.isKnown ? branch.head : await branch.read(operation);
    return await new Rounds(branch, operation, unsettled).run(head, decide);
  } catch (cause) {
    if (!unsettled.mayHaveLanded) throw cause;
    const wording: Wording = (words) =>
      `A write to ${branch.name} may have landed, or may still land. Check before you repeat it. ${words.explain(cause)}`;
    throw wordedError("OUTCOME_UNKNOWN", wording, { key: operation.key, cause });
  }
}

class Rounds<T> {
  readonly #branch: Branch;
  readonly #operation: Operation;
  readonly #unsettled: UnsettledWrites<T>;
  readonly #time: RetryTime;
  readonly #overtimeEndsAt: number;
  readonly #startedAt = monotonicNow();
  #readAt = -Infinity;
  #round = 0;
  /** Failures in a row during which nobody else got a write in either. */
  #faults = 0;
  #wasRefused = false;

  constructor(branch: Branch, operation: Operation, unsettled: UnsettledWrites<T>) {
    this.#branch = branch;
    this.#operation = operation;
    this.#unsettled = unsettled;
    this.#time = new RetryTime(operation);
    const { deadline = Infinity, usedOvertimeMs = 0 } = operation;
    this.#overtimeEndsAt = deadline + Math.max(0, RACE_OVERTIME_MS - usedOvertimeMs);
  }

  async run(head: Commit | undefined, decide: Decide<T>): Promise<T> {
    for (; ; this.#round++) {
      const decision = await decide(head, this.#unsettled.mayStillLand);
      const sentAt = monotonicNow();
      const tried = await (decision.write
        ? this.#append(head, decision, decision.write)
        : this.#confirm(head, decision));
      if (tried && "result" in tried) return tried.result;

      if (tried) await this.#backOff(tried, monotonicNow() - sentAt, decision.urgentAmong);
      const next = await (tried ? this.#readAgain(head, tried) : this.#readPastLag());
      if (this.#unsettled.landed) return this.#unsettled.landed.result;
      if (tried) this.#giveUpIfHopeless(tried, next?.sha !== head?.sha);
      head = next;
    }
  }

  async #append(
    head: Commit | undefined,
    decision: Decision<T, Message>,
    write: Message,
  ): Promise<{ result: T } | Setback> {
    const { resultOf = (): T => decision.result } = decision;
    const commitId = newId();
    const message = write(commitId);
    this.#operation.signal?.throwIfAborted();
    const appended = await this.#branch.store.append(this.#branch.name, head, message, this.#operation);
    if (appended.outcome !== "landed") {
      if (!decision.isHarmless)
        this.#unsettled.add({ commitId, parent: head?.sha, resultOf, outcome: appended.outcome });
      return appended;
    }
    this.#branch.assume(appended.commit);
    return { result: resultOf(appended.commit) };
  }

  /** An answer that needs no write stands if it was given on the true head, and no write of this call can follow it. Undefined if the store cannot tell. */
  async #confirm(
    head: Commit | undefined,
    { result, mayLag }: Decision<T, Message>,
  ): Promise<{ result: T } | Setback | undefined> {
    const { store, name } = this.#branch;
    if (this.#unsettled.mayLandOn(head)) return { outcome: "conflict" };
    // GitHub's wording for a missing branch is not documented, so one that stays missing past any lag is believed.
    const isPastLag = this.#readAt - this.#startedAt >= store.lagMs;
    if (!this.#unsettled.mayHaveLanded && (mayLag || (!head && isPastLag))) return { result };
    const isHead = await store.isHead(name, head, this.#operation);
    if (isHead === undefined) return isPastLag ? { result } : undefined;
    return isHead ? { result } : { outcome: "conflict" };
  }

  /** For a token that may not write: a read that is sure to show all that was written before this call. */
  async #readPastLag(): Promise<Commit | undefined> {
    await sleep(this.#startedAt + this.#branch.store.lagMs - monotonicNow() + 1, this.#operation.signal);
    this.#readAt = monotonicNow();
    return this.#readAndSettle();
  }

  async #backOff(setback: Setback, tookMs: number, urgentAmong = Infinity): Promise<void> {
    const isRefused = isFinal(setback);
    if (isRefused && this.#wasRefused) throw setback.error;
    this.#wasRefused = isRefused;
    if (setback.outcome === "conflict") {
      this.#time.allowOnce(Math.min(this.#branch.store.lagMs, RACE_OVERTIME_MS, this.#overtimeEndsAt - monotonicNow()));
      // At random, and in proportion to a write's length, which is the window in which writers collide.
      const windowMs =
        this.#round === 0 ? 0 : clamp(tookMs, 1, SECOND) * Math.min(2 ** this.#round, 2 * (urgentAmong - 1));
      await this.#pause(Math.random() * Math.min(windowMs, LONGEST_BACKOFF_MS));
    } else if (isRateLimit(setback.error)) await this.#time.sitOut(setback.error, this.#branch.store.isTrafficHeavy);
    else if (!isRefused)
      await this.#pause(jitter(Math.min(FIRST_BACKOFF_MS * 2 ** this.#faults++, LONGEST_BACKOFF_MS)));
  }

  /** After a conflict the head has moved, so a read that still shows `old` lags, and is worth repeating. */
  async #readAgain(old: Commit | undefined, { outcome }: Setback): Promise<Commit | undefined> {
    this.#readAt = monotonicNow();
    for (let pauseMs = FIRST_BACKOFF_MS; ; pauseMs *= 2) {
      const head = await this.#readAndSettle();
      const isLagging = outcome === "conflict" && head?.sha === old?.sha && pauseMs <= this.#branch.store.lagMs / 4;
      if (this.#unsettled.landed || !isLagging || !(await this.#pause(pauseMs))) return head;
    }
  }

  /** Reads the head, and in the same request the commits before it, among which an unsettled write may be. */
  async #readAndSettle(): Promise<Commit | undefined> {
    const [branch, operation, unsettled] = [this.#branch, this.#operation, this.#unsettled];
    if (unsettled.areSettledBy(undefined)) return branch.read(operation);
    const read = await unsettled.settle(branch.log(operation, { pageSize: SEARCH_PAGE }));
    const head = await branch.observe(read, operation);
    // The read lagged. No decision is made on a head whose past has not been searched.
    if (head && head.sha !== read?.sha && !unsettled.areSettledBy(head))
      await unsettled.settle(branch.log(operation, { from: head.sha, pageSize: SEARCH_PAGE }));
    return head;
  }

  #giveUpIfHopeless(setback: Setback, hasMoved: boolean): void {
    // A refusal is believed unless the head moved: then it may have been a lost race in unknown words.
    if (isFinal(setback) && !hasMoved) throw setback.error;
    if (hasMoved) this.#faults = 0;
    if (hasMoved && setback.outcome === "conflict") this.#time.renew();
    const { key, deadline } = this.#operation;
    const hasFreeRound = this.#round < FREE_ROUNDS && monotonicNow() < this.#overtimeEndsAt;
    if (this.#time.remainingMs > 0 || (hasMoved && hasFreeRound)) return;
    if (setback.outcome !== "conflict") throw setback.error;
    const wording: Wording = (words) =>
      `Every write to ${this.#branch.name} lost a race or was refused as one.${words.advice("wait", (name) => `Allow a longer wait with ${name}, or try again.`)}`;
    throw wordedError(deadline === undefined ? "STORE_UNAVAILABLE" : "LOCK_TIMEOUT", wording, { key, holders: [] });
  }

  /** Answers whether there was time to pause. No pause sets no timer, so a fake clock need not be advanced. */
  async #pause(ms: number): Promise<boolean> {
    const { remainingMs } = this.#time;
    this.#operation.signal?.throwIfAborted();
    if (ms > 0 && remainingMs > 0) await sleep(Math.min(ms, remainingMs), this.#operation.signal);
    return remainingMs > 0;
  }
}

/** A no that time will not change. */
function isFinal(setback: Setback): setback is Setback & { outcome: "refused"; error: { lasts?: true } } {
  return setback.outcome === "refused" && !(setback.error instanceof TransientError);
}
