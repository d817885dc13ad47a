import type { Appended, Commit } from "../../store/store.js";

/** Bounds the search on a branch that was made anew, where the commits sought are gone. */
const LONGEST_SEARCH = 1000;

interface Write<T> {
  commitId: string;
  /** The commit that the write was built on. */
  parent: string | undefined;
  /** What the call answers if this write is the one that landed. */
  resultOf: (commit: Commit) => T;
  outcome: Exclude<Appended["outcome"], "landed">;
}

/**
 * The writes of one call that gave no proof of landing. An error's words settle nothing, since a proxy
 * may have sent the write twice. What does is the commit after the write's parent: it is either that
 * write, or has taken its place for good.
 */
export class UnsettledWrites<T> {
  landed: { result: T } | undefined;
  #open: Write<T>[] = [];

  add(write: Write<T>): void {
    this.#open.push(write);
  }

  get mayStillLand(): boolean {
    return this.#open.some(({ outcome }) => outcome === "unclear");
  }

  /** A conflict may have been with the write's own first copy. */
  get mayHaveLanded(): boolean {
    return this.#open.some(({ outcome }) => outcome !== "refused");
  }

  mayLandOn(head: Commit | undefined): boolean {
    return this.#open.some(({ outcome, parent }) => outcome === "unclear" && parent === head?.sha);
  }

  /** Whether nothing before `commit` can tell any more. Without a commit: whether there is nothing to ask. */
  areSettledBy(commit: Commit | undefined): boolean {
    return this.#open.every(({ parent }) => commit !== undefined && parent === commit.sha);
  }

  /** Walks a log, newest first, as far as it can settle anything. Returns its first commit. */
  async settle(log: AsyncIterable<Commit>): Promise<Commit | undefined> {
    let [first, walked]: [Commit | undefined, number] = [undefined, 0];
    for await (const commit of log) {
      first ??= commit;
      const own = this.#open.find(
        ({ parent, commitId }) => parent === commit.parent && commit.message.includes(commitId),
      );
      if (own) this.landed = { result: own.resultOf(commit) };
      this.#open = own ? [] : this.#open.filter(({ parent }) => parent !== commit.parent);
      if (this.areSettledBy(commit) || ++walked === LONGEST_SEARCH) break;
    }
    return first;
  }
}
