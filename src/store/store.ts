import type { LockError } from "../support/errors.js";
import type { Operation } from "../support/operation.js";
import type { StoreTime } from "../support/time.js";

/** @internal */
export interface Commit {
  sha: string;
  parent: string | undefined;
  message: string;
  /** Epoch milliseconds. Git keeps whole seconds. */
  date: number;
  tree: string;
}

/**
 * The heads of several branches, by name. A missing branch has undefined.
 * @internal
 */
export type Heads = Map<string, Commit | undefined>;

/**
 * How an append ended. Only `landed` is proof. After any other outcome, only the log can show what happened.
 * @internal
 */
export type Appended =
  | { outcome: "landed"; commit: Commit }
  /** The head was not the given parent. */
  | { outcome: "conflict" }
  /** This request is over and did not move the branch, though a proxy's copy of it may have. */
  | { outcome: "refused"; error: LockError }
  /** It may have landed, or may still land. */
  | { outcome: "unclear"; error: unknown };

/**
 * What requests to a store cost, and what is left of its rate limits. Waiters pace themselves by it.
 * @internal
 */
export interface Budget {
  /** Scales the pauses between polls: 1 where a poll crosses a network, and less where it is cheaper. */
  readonly pauseScale: number;
  /** Whether the store has said that it limits requests. Writes are then rationed, lost races included. */
  readonly isLimited: boolean;
  /** The monotonic time at which requests were last served again after a rate limit. */
  readonly resumedAt: number;
  /** How long a waiter has to pause between polls, so that the reserve of the rate limit is left alone. */
  reservePauseMs(): number;
}

/**
 * The budget of a store that has no rate limit.
 * @internal
 */
export function unlimited(pauseScale: number): Budget {
  return { pauseScale, isLimited: false, resumedAt: -Infinity, reservePauseMs: () => 0 };
}

/**
 * Where locks are kept: an append-only log for each branch, with compare-and-swap on its head.
 * Make one with {@link gitStore} or {@link memoryStore}. Its methods are not public.
 */
export interface Store {
  /** Names the store in messages. It never holds a credential. */
  readonly location: string;
  /**
   * How far a read may lag behind a write.
   * @internal
   */
  readonly lagMs: number;
  /** @internal */
  readonly budget: Budget;
  /**
   * The store's present time. Undefined until the store has replied once.
   * @internal
   */
  now(): StoreTime | undefined;
  /** @internal */
  read(branch: string, operation: Operation): Promise<Commit | undefined>;
  /**
   * Several heads, where that costs less than a read of each. `known` has the heads that were last seen.
   * @internal
   */
  readAll?(known: Heads, operation: Operation): Promise<Heads>;
  /**
   * Whether `head` is the head right now, with no lag, and changing nothing. Undefined if this caller cannot find out.
   * @internal
   */
  isHead(branch: string, head: Commit | undefined, operation: Operation): Promise<boolean | undefined>;
  /**
   * Sends one compare-and-swap, once. Without a parent it creates the branch.
   * @internal
   */
  append(branch: string, parent: Commit | undefined, message: string, operation: Operation): Promise<Appended>;
  /**
   * Newest first, from the head or from the commit `from`. Later writes do not disturb it.
   * @internal
   */
  log(branch: string, operation: Operation, options?: { from?: string; pageSize?: number }): AsyncIterable<Commit>;
  /** @internal */
  list(prefix: string, operation: Operation): AsyncIterable<{ branch: string; head: Commit }>;
  /**
   * The names that {@link list} would give, where they can be had for less.
   * @internal
   */
  names?(prefix: string, operation: Operation): Promise<string[]>;
  /**
   * Deletes the branch only if `head` is its head. Returns whether it did.
   * @internal
   */
  remove(branch: string, head: Commit, operation: Operation): Promise<boolean>;
}

/**
 * The id of the tree with no files, in SHA-1 and in SHA-256 repositories.
 * @internal
 */
export const EMPTY_TREES = [
  "4b825dc642cb6eb9a060e54bf8d69288fbee4904",
  "6ef19b41225c5369f1c104d45d8d85efa9b057b53b14b4b9b939dd74decc5321",
] as const;

/** @internal */
export function holdsFiles(commit: Commit): boolean {
  return !EMPTY_TREES.some((tree) => tree === commit.tree);
}

/**
 * The time of a store that has no server.
 * @internal
 */
export function exactly(time: number): StoreTime {
  return { earliest: time, latest: time };
}
