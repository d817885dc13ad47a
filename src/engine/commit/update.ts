// The update loop: read the head, decide, append by compare-and-swap, and repeat if that fails. Every change to every
// record goes through it.
//
// Why two holders are impossible:
//
// 1. A hold exists only as an entry in a commit. `Admission` adds one only if the kind finds room for it in the head
//    (`Claim.hasRoomIn`). A hold leaves the record only when it is released, or on proof that it is over (`endingOf`).
// 2. The commit is appended by compare-and-swap on the very head that the rule saw. So if two callers see room in one
//    head, only one write lands. The other caller decides again, on a head that shows the winner. A stale read can
//    cost a caller a round, but can never win it one.
// 3. Every commit has a fresh random id. So no two callers make the same commit, and an old head never comes back.
// 4. A caller counts itself a holder only once the store has said that its commit landed, or the log shows that commit.
//
// Why no hold is left behind unseen:
//
// 5. A write that failed may have landed, or may still land. The loop never sends it again. The loop returns only once
//    the head has moved past the commit that the write was built on, and otherwise throws `OUTCOME_UNKNOWN`.
// 6. The write that creates a branch is built on no commit, so it could land again after the branch is removed. That
//    write therefore never carries a hold.
import type { Commit } from "../../store/store.js";
import { wordedError } from "../../support/errors.js";
import { newId } from "../../support/id.js";
import { BACKOFF_MS, type Operation } from "../../support/operation.js";
import { monotonicNow, sleep } from "../../support/time.js";
import type { Wording } from "../../support/wording.js";
import { Backoff, type Setback } from "./backoff.js";
import type { Branch } from "./branch.js";
import { UnsettledWrites } from "./unsettled-writes.js";

/**
 * How many commits one request fetches, to look for a write with no clear reply. Few others land in that short time.
 */
const SEARCH_PAGE = 30;

/** What to do, given one head. `W` is the form of what is to be written. */
export interface Decision<T, W> {
  /** What the call answers, once the write has landed or the head is confirmed. */
  result: T;
  write?: W | undefined;
  /** Replaces `result`, where the answer depends on the commit that landed. */
  resultOf?: (commit: Commit) => T;
  /** The result may rest on a stale read. Without this, a decision that writes nothing has its head confirmed. */
  mayLag?: boolean;
  /** It does not matter whether the write lands, now or later. So the loop does not look for it after a failure. */
  isHarmless?: boolean;
  /**
   * Gives the write priority over those of waiters, as for a release. The number is how many priority writers may be
   * racing, this one included. It caps the write's backoff, and after a rate limit the write is retried at once.
   */
  priorityWriters?: number | undefined;
}

/** Makes a commit's message, which must contain the commit's id. */
type Message = (commitId: string) => string;

/**
 * Decides on one head. `mustWrite` is set while an earlier write of this call may still land. Only moving the head
 * prevents that, so the decision should then write something, if only a commit that changes nothing.
 */
export type Decide<T> = (head: Commit | undefined, mustWrite: boolean) => Promise<Decision<T, Message>>;

/**
 * Runs the loop until a decision stands. At most one of the call's writes lands, and that decision's result is
 * returned.
 *
 * With `from: "known"`, the first decision is made on the newest head that this process has seen, which saves a read.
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
    return await new UpdateLoop(branch, operation, unsettled).run(head, decide);
  } catch (cause) {
    if (!unsettled.mayHaveLanded) throw cause;
    const wording: Wording = (words) =>
      `A write to ${branch.name} may have landed, or may still land. Check before you repeat it. ${words.explain(cause)}`;
    throw wordedError("OUTCOME_UNKNOWN", wording, { key: operation.key, cause });
  }
}

class UpdateLoop<T> {
  readonly #branch: Branch;
  readonly #operation: Operation;
  readonly #unsettled: UnsettledWrites<T>;
  readonly #backoff: Backoff;
  readonly #startedAt = monotonicNow();
  #lastReadAt = -Infinity;

  constructor(branch: Branch, operation: Operation, unsettled: UnsettledWrites<T>) {
    this.#branch = branch;
    this.#operation = operation;
    this.#unsettled = unsettled;
    this.#backoff = new Backoff(branch.name, operation);
  }

  async run(head: Commit | undefined, decide: Decide<T>): Promise<T> {
    for (;;) {
      const decision = await decide(head, this.#unsettled.hasWriteInFlight);
      const sentAt = monotonicNow();
      // A round ends with the call's result, with a setback, or with undefined if the head cannot be confirmed.
      const round = await (decision.write
        ? this.#append(head, decision, decision.write)
        : this.#confirm(head, decision));
      if (round && "result" in round) return round.result;

      if (round) await this.#backoff.pauseAfter(round, monotonicNow() - sentAt, decision.priorityWriters);
      const next = await (round ? this.#readAgain(head, round) : this.#readPastLag());
      if (this.#unsettled.landed) return this.#unsettled.landed.result;
      if (round) this.#backoff.throwIfHopeless(round, next?.sha !== head?.sha);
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

  /**
   * A decision that writes nothing stands if `head` is the true head, and no write of this call can still follow it.
   * Undefined if the store cannot tell whether it is the true head.
   */
  async #confirm(
    head: Commit | undefined,
    { result, mayLag }: Decision<T, Message>,
  ): Promise<{ result: T } | Setback | undefined> {
    const { store, name } = this.#branch;
    if (this.#unsettled.hasWriteInFlightOn(head)) return { outcome: "conflict" };
    const isPastLag = this.#lastReadAt - this.#startedAt >= store.lagMs;
    // GitHub does not document its words for a missing branch. So a branch that stays missing past any lag is missing.
    if (!this.#unsettled.mayHaveLanded && (mayLag || (!head && isPastLag))) return { result };
    const isHead = await store.isHead(name, head, this.#operation);
    if (isHead === undefined) return isPastLag ? { result } : undefined;
    return isHead ? { result } : { outcome: "conflict" };
  }

  /** Where the head cannot be confirmed, as with a read-only token: reads so late that all earlier writes must show. */
  async #readPastLag(): Promise<Commit | undefined> {
    await sleep(this.#startedAt + this.#branch.store.lagMs - monotonicNow() + 1, this.#operation.signal);
    this.#lastReadAt = monotonicNow();
    return this.#readAndSettle();
  }

  /** After a conflict the head has moved. A read that still shows `old` is stale, so it is repeated a few times. */
  async #readAgain(old: Commit | undefined, { outcome }: Setback): Promise<Commit | undefined> {
    this.#lastReadAt = monotonicNow();
    for (let pauseMs = BACKOFF_MS.first; ; pauseMs *= 2) {
      const head = await this.#readAndSettle();
      const isStale = outcome === "conflict" && head?.sha === old?.sha && pauseMs <= this.#branch.store.lagMs / 4;
      if (this.#unsettled.landed || !isStale || !(await this.#backoff.pauseInRace(pauseMs))) return head;
    }
  }

  /** Reads the head. If a write is unsettled, the same request fetches the commits before the head, to look for it. */
  async #readAndSettle(): Promise<Commit | undefined> {
    const [branch, operation, unsettled] = [this.#branch, this.#operation, this.#unsettled];
    if (unsettled.isEmpty) return branch.read(operation);
    const read = await unsettled.settle(branch.log(operation, { pageSize: SEARCH_PAGE }));
    const head = await branch.observe(read, operation);
    // If that read was stale, this process knows a newer head. Its past must be searched too, before any decision on
    // it.
    if (head && head.sha !== read?.sha && !unsettled.areAllBuiltOn(head))
      await unsettled.settle(branch.log(operation, { from: head.sha, pageSize: SEARCH_PAGE }));
    return head;
  }
}
