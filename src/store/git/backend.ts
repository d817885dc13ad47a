import type { LockError } from "../../support/errors.js";
import type { Operation } from "../../support/operation.js";
import type { Budget, Commit, Store } from "../store.js";

/** How one compare-and-swap ended. */
export type SwapResult =
  | { outcome: "landed" }
  | { outcome: "conflict" }
  /** The repository rejected the change. The cause may be a lost race, a rule or a locked ref: `GitStore` finds out. */
  | { outcome: "rejected"; output: string }
  | { outcome: "refused"; error: LockError }
  | { outcome: "unclear"; error: unknown };

/** Where the git store's branches are: in a folder, or on a remote. */
export interface Backend extends Pick<Store, "location" | "read" | "log">, Pick<Budget, "pauseScale"> {
  /** The heads of the branches that begin with `prefix`, by name. */
  heads(prefix: string, operation: Operation): Promise<Map<string, Commit>>;
  /** Writes a commit, without moving any branch to it. Undefined if `parent` turns out not to be the head. */
  draft(draft: Draft, operation: Operation): Promise<Commit | undefined>;
  /**
   * Moves the branch from one commit to another, by git's own compare-and-swap. With no `from` it creates the branch,
   * and with no `to` it deletes the branch.
   */
  swap(branch: string, from: Commit | undefined, to: Commit | undefined, operation: Operation): Promise<SwapResult>;
  /** Called as soon as an append begins, so that a store which is about to be created is not reported as missing. */
  expectWrite?(): void;
}

export interface Draft {
  branch: string;
  parent: Commit | undefined;
  message: string;
  /** The author and committer, as `name <address>`. */
  person: string;
}
