// What one poll writes, given the record that it has read: it takes the hold, joins the line, or writes nothing.
// The update loop applies this rule, and appends its commit by compare-and-swap.
import type { Commit } from "../../store/store.js";
import { monotonicNow } from "../../support/time.js";
import type { Ledger, Ruling } from "../commit/ledger.js";
import { fence, findHold, isHeldByAnotherTool, renew, withTtl, writerOf } from "../record/holds.js";
import type { Claim, Obstacle } from "../record/kind.js";
import type { Place } from "../record/place.js";
import type { State, View } from "../record/state.js";
import { hasTurnCome, served } from "../wait/line.js";
import type { Ticket } from "../wait/ticket.js";
import type { Waiting } from "../wait/waiting.js";

/**
 * `"moot"` means that there is nothing to take, and an obstacle that something outside the record blocks the caller.
 * With undefined, the record shows whether the hold was taken.
 */
export type Verdict = "moot" | Obstacle | undefined;

export class Admission<S extends State> {
  /** The newest commit that has taken the hold. */
  commit: Commit | undefined;
  readonly #ledger: Ledger<S>;
  readonly #claim: Claim<S>;
  readonly #ticket: Ticket<S>;
  readonly #waiting: Waiting;
  /** The claim's hold, with its run's attempt filled in as far as GitHub has told it. */
  #hold: Claim<S>["hold"] | undefined;

  constructor(ledger: Ledger<S>, claim: Claim<S>, ticket: Ticket<S>, waiting: Waiting) {
    this.#ledger = ledger;
    this.#claim = claim;
    this.#ticket = ticket;
    this.#waiting = waiting;
  }

  /** Asks GitHub for the run's attempt if the caller does not know it. That is best done before any race begins. */
  async learnAttempt(): Promise<void> {
    this.#hold ??= await this.#ledger.connection.liveness.withAttempt(this.#claim.hold, this.#waiting, false);
  }

  async rule(view: View<S>, isLast: boolean, mayJoin: boolean): Promise<Ruling<S, Verdict>> {
    const [{ state, ended }, claim, ticket] = [view, this.#claim, this.#ticket];
    const [{ id }, by] = [claim.hold, writerOf(claim.hold)];
    const refusal = claim.refusal?.(view);
    if (refusal) return refusal === "moot" ? { result: refusal } : refusal;

    // An earlier poll took the hold, but the reply came so late that too little of its ttl was left.
    if (findHold(state, id))
      return { result: undefined, write: claim.ttlMs ? renew(view, id, claim.ttlMs, by) : undefined };

    // Only the check for room keeps holders apart. The line and the policy decide when a caller who has room goes. At
    // its last poll the caller goes even if the hour's writes are nearly spent, since it would fail otherwise.
    const place = ticket.placeIn(view);
    const mayGo = hasTurnCome(place, view) && (ticket.policy.mayTake(view) || isLast);
    if (claim.hasRoomIn(state) && mayGo) return this.#take(view, place);

    if (mayJoin && !isLast && !place.isInLine && !isHeldByAnotherTool(state)) {
      const write = ticket.join(view, place, this.#ledger.name);
      if (write) return { result: undefined, write };
    }
    // The waiters ahead may not know that the holder's job is over. Putting that on record starts their grace period.
    const hasNews = place.turn !== undefined && ended.some((ending) => ending.by === "run-ended");
    return { result: undefined, write: hasNews ? fence(state, by) : undefined, mayLag: true };
  }

  async #take(view: View<S>, { ahead, isInLine, turn }: Place): Promise<Ruling<S, Verdict>> {
    const [{ connection, branch, kind }, claim, waiting] = [this.#ledger, this.#claim, this.#waiting];
    const obstacle = await claim.prepare?.(view.state, waiting);
    if (obstacle) return { result: obstacle, mayLag: true };
    this.#hold = await connection.liveness.withAttempt(this.#hold ?? claim.hold, waiting, true);

    // Those requests took time, and the ttl counts from now.
    const now = branch.now();
    const { state, change } = claim.take({ ...view, now }, withTtl(this.#hold, claim.ttlMs, now));
    const { id } = claim.hold;
    return {
      write: {
        state: { ...state, ...served(kind, view, id, turn?.passed ?? []) },
        change: { ...change, id, waitedMs: Math.round(monotonicNow() - waiting.startedAt) },
      },
      result: undefined,
      resultOf: (commit) => void (this.commit = commit),
      // The first waiter must get its write in within its grace period.
      priorityWriters: isInLine && ahead.length === 0 ? 1 : undefined,
    };
  }
}
