// What every record says, whatever its kind: who holds, and who waits. Times are epoch milliseconds on the store's
// clock.
import * as v from "valibot";
import type { Who } from "../../ci/caller.js";
import { Integer, Timestamp } from "../../support/commit-message.js";
import type { StoreTime } from "../../support/time.js";

/** What a hold or a waiter asks for. Each kind adds fields of its own, such as `shared` or `environment`. */
export interface Mode {
  owner?: string | undefined;
}

export interface Hold extends Who, Mode {
  /** Absent for a hold that another tool took. */
  id?: string | undefined;
  /** In a key's record this is the date of the commit that takes the hold, and so absent until that has landed. */
  acquiredAt?: number | undefined;
  /** When the owner last asked for the hold again, as by locking an environment twice. */
  repeatedAt?: number | undefined;
  expiresAt?: number | undefined;
  fencingToken?: number | undefined;
  /**
   * Not a time, but what the hold ends with. It binds the hold to the run at `runUrl`. The hold ends with `job`, or if
   * there is none, with this attempt of the run.
   */
  until?: { attempt: number; job?: number | undefined } | undefined;
}

export interface Waiter extends Mode {
  id: string;
  actor?: string | undefined;
  runUrl?: string | undefined;
  /** The waiter's job, so that others can ask GitHub whether the waiter is still alive. */
  job?: number | undefined;
  /** For a waiter who takes any key of a pool: the pool's name. The pool's first key keeps its line. */
  pool?: string | undefined;
  /** How many keys that pool has. */
  poolSize?: number | undefined;
  priority?: number | undefined;
  /** The time of the waiter's first poll. The line is in this order, so a lost race to join costs no place. */
  since: number;
  /** The waiter's timeout, from `since`. After it the entry counts for nothing, even if nobody has removed it. */
  waitMs?: number | undefined;
  /** The waiter will have polled again by this time. It may still be in a long sleep that it began further back. */
  due?: number | undefined;
}

export interface State {
  /** The record's name as the user gave it, where the branch's name has only a digest of that. */
  name?: string | undefined;
  /** Oldest first. */
  holders: Hold[];
  line: Waiter[];
  /** The last fencing token given out. */
  fencingToken?: number | undefined;
  /** When the record was written. It rises with every commit. */
  at: number;
  /** When room last opened for a waiter. The commit that opens the room leaves this out, and its date is used. */
  openSince?: number | undefined;
  /** When the newest hold was taken. */
  takenAt?: number | undefined;
  /** While there is a line: how long the turns before that hold took, newest first. */
  recentMs?: number[] | undefined;
  /** While there is a line: how many writes the record took in the last hour. See `wait/write-count.ts`. */
  writes?: Record<string, number> | undefined;
  /** Fields that a later release wrote, beside and inside the kind's own. Every commit carries them along. */
  unknown?: { outer: object; inner: object } | undefined;
}

/** The event of a branch's first commit. */
export const BRANCH_MADE = "branch";

export const UNUSED = { holders: [], line: [], at: 0 } satisfies State;

/** How a hold ended. `"other"` is a forced release, or in lock-action's records one by another run. */
export type EndedBy = "holder" | "other" | "expiry" | "run-ended";

export interface Ending {
  id: string;
  by: EndedBy;
  /** When the hold ended, where that was before the commit that records it. */
  at?: number | undefined;
}

/** What one commit did. */
export interface Change {
  /**
   * One of the kind's own events, or one of the engine's: `wait`, `leave`, `renew` and `expire`, and two that change
   * nothing: `branch` for a branch's first commit, and `fence`.
   */
  event: string;
  by: Who;
  /** The id of the acquisition that the commit is about. */
  id?: string | undefined;
  waitedMs?: number | undefined;
  ended?: Ending[] | undefined;
  /** Every hold that is gone, and is not in `ended`, was forced out. */
  forced?: boolean | undefined;
  /** The writer's job, where the commit may end another job's hold: by force, by owner, or by a turn's id. */
  job?: number | undefined;
  /** For a recipe: what the event is about, for the commit's headline. */
  subject?: string | undefined;
  /** For a recipe: data that only this commit stores, such as a job's payload. */
  details?: Record<string, unknown> | undefined;
}

/** One commit: the state after it, and what it did. */
export interface Step<S extends State> {
  state: S;
  change: Change;
}

/** A commit whose record could be read. */
export interface Entry<S extends State> extends Step<S> {
  date: number;
}

/** A record at one moment, without the holds and the waits that are proved to be over. */
export interface View<S extends State> {
  state: S;
  /** How those holds ended, and the holds themselves. */
  ended: Ending[];
  endedHolds: Hold[];
  now: StoreTime;
}

const text = v.optional(v.string());
const integer = v.optional(Integer);
const time = v.optional(Timestamp);
const who = { actor: v.string(), message: v.optional(v.string(), ""), runUrl: text, pullRequest: integer };

/** The schemas of the stored fields, from which each kind builds its own. */
export const STORED = {
  who,
  hold: {
    id: v.string(),
    ...who,
    owner: text,
    acquiredAt: time,
    repeatedAt: time,
    expiresAt: time,
    fencingToken: integer,
    until: v.optional(v.looseObject({ attempt: Integer, job: integer })),
  },
  waiter: {
    id: v.string(),
    actor: text,
    runUrl: text,
    job: integer,
    pool: text,
    poolSize: v.optional(v.pipe(Integer, v.minValue(1))),
    priority: integer,
    since: Timestamp,
    waitMs: integer,
    due: time,
  },
  pace: {
    at: Timestamp,
    openSince: time,
    takenAt: time,
    writes: v.optional(v.record(v.pipe(v.string(), v.digits()), Integer)),
    recentMs: v.optional(v.pipe(v.array(Integer), v.nonEmpty(), v.maxLength(8))),
  },
  change: {
    event: v.string(),
    by: v.optional(v.object(who)),
    id: text,
    waitedMs: integer,
    ended: v.optional(
      v.array(v.object({ id: v.string(), by: v.picklist(["holder", "other", "expiry", "run-ended"]), at: time })),
    ),
    job: integer,
    forced: v.optional(v.boolean()),
  },
};
