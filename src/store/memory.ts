import { newId } from "../support/id.js";
import { compareText } from "../support/objects.js";
import type { Operation } from "../support/operation.js";
import type { StoreTime } from "../support/time.js";
import { clashError, clashes } from "./branch-name.js";
import { EMPTY_TREES, exactly, unlimited, type Appended, type Commit, type Store } from "./store.js";

/**
 * A store in this process's memory, for unit tests. It uses the local clock, so fake timers work with it.
 * @group Keep locks outside GitHub
 */
export function memoryStore(): Store {
  return new MemoryStore();
}

/* eslint-disable @typescript-eslint/require-await -- the interface is asynchronous; memory is not */
class MemoryStore implements Store {
  readonly location = `memory:${newId()}`;
  readonly lagMs = 0;
  /** Polling memory costs nothing, so waiters poll 50 times as often as on GitHub, and users' tests stay quick. */
  readonly budget = unlimited(0.02);
  readonly #heads = new Map<string, Commit>();
  readonly #commits = new Map<string, Commit>();
  #removedAt = 0;

  /**
   * A re-created branch takes its first fencing token from the time, so the time must advance after a removal, even if
   * a test has frozen the clock. A clock that is a second or more behind was set back on purpose, and is followed.
   */
  now(): StoreTime {
    const now = Date.now();
    return exactly(now <= this.#removedAt && this.#removedAt - now < 1000 ? this.#removedAt + 1 : now);
  }

  async read(branch: string): Promise<Commit | undefined> {
    return this.#heads.get(branch);
  }

  async isHead(branch: string, head: Commit | undefined): Promise<boolean> {
    return this.#heads.get(branch)?.sha === head?.sha;
  }

  async append(branch: string, parent: Commit | undefined, message: string, operation: Operation): Promise<Appended> {
    if (this.#heads.get(branch)?.sha !== parent?.sha) return { outcome: "conflict" };
    const other = parent ? undefined : [...this.#heads.keys()].find((name) => clashes(branch, name));
    if (other) return { outcome: "refused", error: clashError(branch, other, operation.key) };
    const commit = { sha: newId(), parent: parent?.sha, message, date: this.now().earliest, tree: EMPTY_TREES[0] };
    this.#commits.set(commit.sha, commit);
    this.#heads.set(branch, commit);
    return { outcome: "landed", commit };
  }

  async *log(branch: string, _operation: Operation, { from }: { from?: string } = {}): AsyncGenerator<Commit> {
    let commit = from === undefined ? this.#heads.get(branch) : this.#commits.get(from);
    for (; commit; commit = this.#commits.get(commit.parent ?? "")) yield commit;
  }

  async *list(prefix: string): AsyncGenerator<{ branch: string; head: Commit }> {
    for (const [branch, head] of [...this.#heads].sort(([a], [b]) => compareText(a, b))) {
      if (branch.startsWith(prefix)) yield { branch, head };
    }
  }

  async remove(branch: string, head: Commit): Promise<boolean> {
    if (this.#heads.get(branch)?.sha !== head.sha) return false;
    this.#removedAt = this.now().earliest;
    return this.#heads.delete(branch);
  }
}
