// What a kind tells the engine. A kind is a codec and pure rules; the engine does all input, output and timing.
import type { Who } from "../../ci/caller.js";
import type { Commit } from "../../store/store.js";
import type { LockError } from "../../support/errors.js";
import type { Operation } from "../../support/operation.js";
import type { Ledger } from "../commit/ledger.js";
import type { Place, Seating } from "../wait/line.js";
import type { Hold, State, Step, View, Waiter } from "./state.js";
import type { Story } from "./story.js";
import type { Wording } from "../../support/wording.js";
import type { Headline } from "../notices/announcement.js";

/** A commit that could be read. */
export interface Entry<S extends State> extends Step<S> {
  date: number;
}

export interface Unreadable {
  /** `corrupt` is a damaged record of this kind. `foreign` (files, another kind) and `newer` are never written to. */
  kind: "corrupt" | "foreign" | "newer";
  problem: string;
}

export function isReadable<S extends State>(record: Entry<S> | Unreadable): record is Entry<S> {
  return "state" in record;
}

/** One kind of record: a lock, the deploy locks, a queue or a sequence. */
export interface Kind<S extends State> extends Seating {
  name: string;
  /** The state of a branch that does not exist. */
  empty: S;
  /** What to do about a corrupt record. */
  cure: string;
  decode(commit: Commit): Entry<S> | Unreadable;
  /** The commit's message, which must contain `commitId`. Undefined if there is no room for what the step adds. */
  encode(step: Step<S>, commitId: string, name: string): string | undefined;
  /** Fills in, from earlier commits, what a head that another tool wrote has left out. */
  recover?(ledger: Ledger<S>, head: Commit, state: S, operation: Operation, isThorough: boolean): Promise<S>;
  /** What the record must be kept for, though nobody holds or waits. */
  keepsFor?(state: S): string | undefined;
  /** A hold that stands for the whole record: once it has ended, the record may go whatever it says. */
  lifeOf?(state: S): Hold | undefined;
  /** What its commits meant. */
  story: Story<S>;
}

/** One caller's request for a hold, and the rules by which it is granted. */
export interface Claim<S extends State> {
  /** As it will be stored, but for its times and its token. */
  hold: Hold & { id: string };
  /** As it will stand in line, but for its times. */
  waiter: Omit<Waiter, "since">;
  /** What the caller knows it by, where that is not the record's name. */
  key?: string | undefined;
  ttlMs?: number | undefined;
  /** Its rules need all that earlier commits remember. */
  isThorough?: boolean;
  /** Its release records the outcome of its work, so the end of its job cannot stand in for that. */
  mustRelease?: boolean;
  /** Why waiting is of no use: it will never get in, or, with `"moot"`, there is nothing to take. */
  refusal?(view: View<S>): LockError | "moot" | undefined;
  /** Where it stands. `inLine` is its place by the order of arrival. */
  placeIn(view: View<S>, inLine: Place): Place;
  /** Adds it to those who wait. Without this it stands in no line. */
  join?(view: View<S>, waiter: Waiter): Step<S>;
  /** Runs just before it enters. Answers any holds that are in its way, and that the record does not have. */
  prepare?(state: S, operation: Operation): Promise<Hold[]>;
  enter(view: View<S>, hold: Hold & { id: string }): Step<S>;
  /** Ends its hold. Undefined if it has none. Without this, a failed acquisition is not undone. */
  end?: (state: S, by: Who) => Step<S> | undefined;
  /** What the log calls its hold, in the state that has it. */
  headline(state: S): Headline;
  /** Advice for a caller whose own hold is in its way. Without this, its hold is never taken for the caller's own. */
  cureIfOwn?: Wording | undefined;
  /** What is in its way, for an error, and for the log where that is to read otherwise. */
  describe(state: S, place: Place): { status: string; progress?: string };
}
