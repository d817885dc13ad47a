// What the log says once a hold is taken: what, after how long, how it will end, and whose place it took.
import { formatDuration } from "../../support/duration.js";
import { describeHolders } from "../../support/holder.js";
import { formatTime, monotonicNow, SECOND } from "../../support/time.js";
import type { Words } from "../../support/wording.js";
import type { Ledger } from "../commit/ledger.js";
import type { Lifetime } from "../hold/options.js";
import { findHold, holderOf } from "../record/holds.js";
import { isReadable, type Claim } from "../record/kind.js";
import type { Place } from "../record/place.js";
import type { Hold, State, View, Waiter } from "../record/state.js";
import type { Waiting } from "../wait/waiting.js";

/** Gathers what there is to say during one acquisition, and says it at the end. */
export class Announcement<S extends State> {
  readonly #ledger: Ledger<S>;
  readonly #claim: Claim<S>;
  readonly #waiting: Waiting;
  /** What releases the hold with no further call, as the end of a sentence. */
  readonly #releasedWhen: string | undefined;
  readonly #isRenewed: boolean;
  /** A sentence for each dead hold that has made room, by its id. */
  readonly #deaths = new Map<string, string>();

  constructor(ledger: Ledger<S>, claim: Claim<S>, waiting: Waiting, { isScoped = false, postUnlock }: Lifetime) {
    this.#ledger = ledger;
    this.#claim = claim;
    this.#waiting = waiting;
    this.#isRenewed = isScoped;
    if (isScoped) this.#releasedWhen = "the work is done";
    else if (postUnlock && !claim.releaseRecordsOutcome) this.#releasedWhen = "the post step releases it";
  }

  /** They are gathered over several looks, since a death may be put on record before the waiter's turn comes. */
  noteDeaths({ ended }: View<S>, { turn }: Place, waiter: Waiter): void {
    if (!turn) return this.#deaths.clear();
    const { kind, branch } = this.#ledger;
    const record = branch.head && this.#ledger.recordOf(branch.head);
    const isOneOfSeveral = (kind.capacityOf?.(waiter) ?? 1) > 1;
    for (const { id, by } of ended) {
      const hold = record && isReadable(record) ? findHold(record.state, id) : undefined;
      if (!hold || (!isOneOfSeveral && kind.hasRoom([hold], waiter))) continue;
      const why = by === "expiry" ? "had expired" : `had ended with its ${boundTo(hold)}`;
      this.#deaths.set(id, ` It replaces a hold that ${why}, of ${describeHolders([holderOf(hold)])}.`);
    }
  }

  make(state: S, hold: Hold): void {
    const { taken, end } = this.#claim.headline(state);
    const { hasPaused, resumedAt, startedAt, log } = this.#waiting;
    const waitedMs = Math.ceil((monotonicNow() - startedAt) / SECOND) * SECOND;
    const wait = hasPaused || resumedAt ? `after waiting ${formatDuration(waitedMs)}` : "with no wait";
    log.info(
      (words) => `${taken} ${wait}. ${this.#describeEnd(hold, end, words)}${[...this.#deaths.values()].join("")}`,
    );
  }

  #describeEnd(hold: Hold, end: string | undefined, words: Words): string {
    const [{ until, expiresAt }, { ttlMs }] = [hold, this.#claim];
    const ends = [this.#releasedWhen ?? end ?? "it is released"];
    if (until) ends.push(`this ${boundTo(hold)} ends`);
    if (this.#isRenewed && ttlMs) ends.push(`${formatDuration(ttlMs)} pass with no renewal`);
    else if (expiresAt !== undefined) ends.push(`it expires at ${formatTime(new Date(expiresAt))}`);
    const lasts = `The hold lasts until ${ends.join(" or ")}`;
    if (!this.#ledger.connection.caller.run || this.#releasedWhen || until?.job !== undefined) return `${lasts}.`;
    const advice =
      end || until ? "" : words.advice("heldUntil", (name) => `To end it with the job, set ${name} to job.`);
    return `${lasts}, even if this job ends first.${advice}`;
  }
}

function boundTo({ until }: Hold): string {
  return until?.job === undefined ? "run" : "job";
}
