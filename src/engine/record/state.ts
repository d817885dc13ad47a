// What every record says, whatever its kind: who holds, and who waits. Times are epoch milliseconds on the store's clock.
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
  /** In a lock's record, absent until the commit that takes it has its date. */
  acquiredAt?: number | undefined;
  /** When it was last asked for, where its owner has asked for it again. */
  repeatedAt?: number | undefined;
  expiresAt?: number | undefined;
  fencingToken?: number | undefined;
  /** The hold ends with this job of the run at `runUrl`, or without a job, with this attempt of it. */
  until?: { attempt: number; job?: number | undefined } | undefined;
}

export interface Waiter extends Mode {
  id: string;
  actor?: string | undefined;
  runUrl?: string | undefined;
  /** Its job, where GitHub can be asked about that. */
  job?: number | undefined;
  /** Names the pool that it waits for, of which this record is the first. */
  pool?: string | undefined;
  /** How many records that pool has. */
  poolSize?: number | undefined;
  priority?: number | undefined;
  /** When it first looked. This orders the line, so that a lost race to join costs no place. */
  since: number;
  /** How long after `since` it will have given up, whether or not it could say so. */
  waitMs?: number | undefined;
  /** It will have looked again by then, however far back it stood when it began its pause. */
  due?: number | undefined;
}

export interface State {
  /** The name as it was given, where the branch has only a digest of it. */
  name?: string | undefined;
  /** Oldest first. */
  holders: Hold[];
  line: Waiter[];
  /** The last token given out. */
  fencingToken?: number | undefined;
  /** When the record was written. It rises with every commit. */
  at: number;
  /** When a waiter last gained room to enter. Absent until the commit that makes the room has its date. */
  openSince?: number | undefined;
  /** When a hold last began. */
  takenAt?: number | undefined;
  /** How long the last turns before that took, newest first, while there was a line. */
  recentMs?: number[] | undefined;
  /** While there is a line: the writes spent on the record in the last hour, by when they fell. */
  writes?: Record<string, number> | undefined;
  /** Fields that a later release wrote, beside and inside the kind's own. They are carried along. */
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
  /** Where that was before the commit that records it. */
  at?: number | undefined;
}

/** What one commit did. */
export interface Change {
  /** One of the kind's own, or `wait`, `leave`, `renew`, `expire`, `branch` for a branch's first commit, or `fence`. The last two change nothing. */
  event: string;
  by: Who;
  /** The acquisition concerned. */
  id?: string | undefined;
  waitedMs?: number | undefined;
  ended?: Ending[] | undefined;
  /** Every hold that is gone, and is not in `ended`, was forced out. */
  forced?: boolean | undefined;
  /** The writer's job, where it ended holds that it did not name. */
  job?: number | undefined;
  /** A recipe's: what the event concerns, for the headline. */
  subject?: string | undefined;
  /** A recipe's: what stands in this commit only. */
  details?: Record<string, unknown> | undefined;
}

/** One commit: the state after it, and what it did. */
export interface Step<S extends State> {
  state: S;
  change: Change;
}

/** A record at one moment, without the holds and the waits that are proved to be over. */
export interface View<S extends State> {
  state: S;
  ended: Ending[];
  now: StoreTime;
}

const text = v.optional(v.string());
const integer = v.optional(Integer);
const time = v.optional(Timestamp);
const who = { actor: v.string(), message: v.optional(v.string(), ""), runUrl: text, pullRequest: integer };

/** The stored fields of each of those, for a kind to build its schema from. */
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
