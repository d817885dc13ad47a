import type { LockError } from "../../support/errors.js";
import type { Operation } from "../../support/operation.js";
import type { Commit, Store } from "../store.js";

/** How one compare-and-swap ended. */
export type Swapped =
  | { outcome: "landed" }
  | { outcome: "conflict" }
  /** The repository turned it down. Whether a rival, a rule or a busy ref was the cause is still open. */
  | { outcome: "rejected"; words: string }
  | { outcome: "refused"; error: LockError }
  | { outcome: "unclear"; error: unknown };

/** Where the git store's branches are: in a folder, or on a remote. */
export interface Backend extends Pick<Store, "location" | "pauseScale" | "read" | "log"> {
  /** The heads of the branches that begin with `prefix`, by name. */
  heads(prefix: string, operation: Operation): Promise<Map<string, Commit>>;
  /** Makes a commit that no branch has yet. Undefined if `parent` is found not to be the head. */
  draft(draft: Draft, operation: Operation): Promise<Commit | undefined>;
  /** Git's own compare-and-swap. Without `from` it creates the branch, without `to` it deletes it. */
  swap(branch: string, from: Commit | undefined, to: Commit | undefined, operation: Operation): Promise<Swapped>;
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
