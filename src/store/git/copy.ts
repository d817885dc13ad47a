// A throwaway repository that holds just what one read or write of a remote needs.
import { existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { LockError } from "../../support/errors.js";
import type { Operation } from "../../support/operation.js";
import { messageOf } from "../../support/text.js";
import type { Commit } from "../store.js";
import { GitRepository } from "./repository.js";

/** The copies in use. Any that are left when the process exits are deleted then. */
const copies = new Set<Copy>();

function discardAll(): void {
  for (const copy of copies) copy.discard();
}

/**
 * Each read or write gets a copy of its own. So calls can run in parallel, and a lock file that a killed git leaves in
 * a copy blocks nothing.
 */
export class Copy extends GitRepository {
  /** Git's list of the commits whose parents were not fetched. */
  readonly #shallowFile = join(this.gitDir, "shallow");

  constructor(location: string, { key }: Operation) {
    try {
      super(makeBareRepository(), location);
    } catch (cause) {
      const message = `Cannot make a temporary copy of ${location}: ${messageOf(cause)}. Set TMPDIR to a writable folder.`;
      throw new LockError("INVALID_INPUT", message, { key, cause });
    }
    if (copies.size === 0) process.once("exit", discardAll);
    copies.add(this);
  }

  get isShallow(): boolean {
    return existsSync(this.#shallowFile);
  }

  /** Tells git not to look for this commit's parents. */
  markShallow({ sha }: Commit): void {
    writeFileSync(this.#shallowFile, `${sha}\n`);
  }

  /**
   * Git reports no parents for a shallow commit. Deleting the shallow file reveals them, but the copy cannot be used
   * for anything else afterwards.
   */
  override heads(patterns: string[], operation: Operation): Promise<Map<string, Commit>> {
    rmSync(this.#shallowFile, { force: true });
    return super.heads(patterns, operation);
  }

  /**
   * The oldest commit returned names its parent even if the parent was not fetched, so that the caller can go on from
   * there.
   */
  override async commits(from: string, count: number, operation: Operation): Promise<Commit[]> {
    const commits = await super.commits(from, count, operation);
    const oldest = commits.at(-1);
    if (oldest && oldest.parent === undefined)
      oldest.parent = /^tree \w+\nparent (\w+)/.exec((await this.rawCommit(oldest, operation)).toString())?.[1];
    return commits;
  }

  discard(): void {
    copies.delete(this);
    if (copies.size === 0) process.off("exit", discardAll);
    try {
      rmSync(this.gitDir, { recursive: true, force: true });
    } catch {
      // A git process that was killed may still be writing here. What remains is in the system's temporary folder.
    }
  }
}

/** Writes the few files that git needs to see a repository. That saves starting `git init` for every poll. */
function makeBareRepository(): string {
  const path = mkdtempSync(join(tmpdir(), "branch-lock-"));
  for (const folder of ["objects", "refs"]) mkdirSync(join(path, folder));
  // HEAD points outside refs/heads, because git refuses to fetch into the current branch.
  writeFileSync(join(path, "HEAD"), "ref: refs/none\n");
  writeFileSync(join(path, "config"), "[core]\nbare = true\n");
  return path;
}
