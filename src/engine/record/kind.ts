// What a kind of record tells the engine. A kind is a codec and pure rules; the engine does all input, output and
// timing.
import type { Who } from "../../ci/caller.js";
import type { Commit } from "../../store/store.js";
import type { LockError } from "../../support/errors.js";
import type { Holder } from "../../support/holder.js";
import type { Operation } from "../../support/operation.js";
import type { Wording } from "../../support/wording.js";
import type { CapacityRules, Place } from "./place.js";
import type { Entry, Hold, State, Step, View, Waiter } from "./state.js";
import type { Story } from "./story.js";

/** A commit whose record could not be read. */
export interface Unreadable {
  /**
   * `corrupt` is a damaged record of this kind, which a forced release may replace. Nothing is ever written over
   * `foreign` (files, or another kind's record) or `newer` (a later format).
   */
  kind: "corrupt" | "foreign" | "newer";
  problem: string;
}

export function isReadable<S extends State>(record: Entry<S> | Unreadable): record is Entry<S> {
  return "state" in record;
}

/** One kind of record, such as a key's. */
export interface Kind<S extends State> extends CapacityRules {
  name: string;
  /** The state of a branch that does not exist. */
  empty: S;
  /** Tells the user how to repair a corrupt record. */
  repairAdvice: string;
  decode(commit: Commit): Entry<S> | Unreadable;
  /** Makes the commit's message, which must contain `commitId`. Undefined if the record would grow too large. */
  encode(step: Step<S>, commitId: string, name: string): string | undefined;
  /** Fills in, from earlier commits, the fields that another tool left out when it wrote `head`. */
  recover?(past: Past<S>, head: Commit, state: S, operation: Operation, needsFullHistory: boolean): Promise<S>;
  /** Why the branch must not be removed, though nobody holds or waits. */
  reasonToKeep?(state: S): string | Wording | undefined;
  /** The run that the whole record belongs to, as a hold. Once that run is over, the branch may be removed. */
  owningRun?(state: S): Hold | undefined;
  /** What the kind's commits meant, for history and audit. */
  story: Story<S>;
}

/** A record's earlier commits, for {@link Kind.recover}. */
export interface Past<S extends State> {
  readonly name: string;
  readonly branch: { log(operation: Operation, options: { from: string }): AsyncIterable<Commit> };
  recordOf(commit: Commit): Entry<S> | Unreadable;
  unreadable(record: Unreadable): LockError;
}

/** One caller's request for a hold, with the kind's rules for granting it. */
export interface Claim<S extends State> {
  /** The hold as it will be stored, without its times and its fencing token. */
  hold: Hold & { id: string };
  /** The caller's entry in the line, without its times. */
  waiter: Omit<Waiter, "since">;
  /** The name that the caller knows the hold by, where that is not the record's. An environment's is one. */
  key?: string | undefined;
  ttlMs?: number | undefined;
  /** The rules need all that {@link Kind.recover} can find, however far back that is. */
  needsFullHistory?: boolean;
  /** The release records how the work ended. So it must not be left to the end of the job, which records nothing. */
  releaseRecordsOutcome?: boolean;
  /** The branch serves nothing but this key, so a release may remove it. */
  mayRemoveBranch?: boolean;

  /** Why waiting is of no use: an error if the claim can never be granted, or `"moot"` if there is nothing to take. */
  refusal?(view: View<S>): LockError | "moot" | undefined;
  /**
   * Whether the holders leave room for this hold. Mutual exclusion rests on this rule: the line can only delay a
   * caller.
   */
  hasRoomIn(state: S): boolean;
  /** Where the caller stands. `byArrival` is its place in a plain first-come, first-served line. */
  placeIn(view: View<S>, byArrival: Place): Place;
  /** Adds the caller to the line. */
  join(view: View<S>, waiter: Waiter): Step<S>;
  /**
   * Runs just before each try to take the hold. It may make requests, and find an obstacle that the record does not
   * show.
   */
  prepare?(state: S, operation: Operation): Promise<Obstacle | undefined>;
  /** Adds the hold to the record. */
  take(view: View<S>, hold: Hold & { id: string }): Step<S>;
  /** Ends the hold. If `end` is absent, as for a sequence's turn, a failed acquisition is left in place. */
  end?: EndHold<S>;

  /** What the log calls the hold, given the state that has it. */
  headline(state: S): Headline;
  /**
   * Says what keeps the caller waiting: `status` for an error, and `progress` where the log is to read otherwise.
   * `selfDeadlockHint` replaces the advice to wait, if the kind can tell that the caller is waiting for itself.
   */
  describe(state: S, place: Place): { status: string; progress?: string; selfDeadlockHint?: Wording };
  /** Advice for a caller who waits for a hold of its own. If it is absent, no such warning is given. */
  selfDeadlockAdvice?: Wording | undefined;
}

/** Makes the commit that ends one acquisition's hold. Undefined if the state does not have that hold. */
export type EndHold<S extends State> = (state: S, by: Who) => Step<S> | undefined;

/** Something outside the record that keeps a caller waiting, such as another tool's lock. */
export interface Obstacle {
  status: string;
  holders: Holder[];
  /** How long to wait before the next poll. */
  pauseMs: number;
}

/** A kind's words for a hold that has been taken. */
export interface Headline {
  /** Such as `Locked "website"`. */
  taken: string;
  /** Such as `it is unlocked`, for a hold that is meant to end by other means than a release. */
  end?: string | undefined;
}
