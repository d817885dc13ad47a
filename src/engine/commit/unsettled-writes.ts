import type { Appended, Commit } from "../../store/store.js";

/** Ends the search on a branch that was removed and made anew, where the write's parent will never be found. */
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
 * The writes of one call for which the store did not say "landed". An error proves nothing, since a proxy may have
 * sent the write twice. Only the commit after the write's parent settles a write: that commit either is the write, or
 * has taken its place for good.
 */
export class UnsettledWrites<T> {
  landed: { result: T } | undefined;
  #open: Write<T>[] = [];

  add(write: Write<T>): void {
    this.#open.push(write);
  }

  get hasWriteInFlight(): boolean {
    return this.#open.some(({ outcome }) => outcome === "unclear");
  }

  /** Even a conflict may hide a success: the write may have lost to its own first copy. */
  get mayHaveLanded(): boolean {
    return this.#open.some(({ outcome }) => outcome !== "refused");
  }

  hasWriteInFlightOn(head: Commit | undefined): boolean {
    return this.#open.some(({ outcome, parent }) => outcome === "unclear" && parent === head?.sha);
  }

  get isEmpty(): boolean {
    return this.#open.length === 0;
  }

  /** If every open write was built on `commit`, then no earlier commit can settle one. */
  areAllBuiltOn(commit: Commit): boolean {
    return this.#open.every(({ parent }) => parent === commit.sha);
  }

  /** Walks a log, newest first, for as long as that can settle a write. Returns the log's newest commit. */
  async settle(log: AsyncIterable<Commit>): Promise<Commit | undefined> {
    let [first, walked]: [Commit | undefined, number] = [undefined, 0];
    for await (const commit of log) {
      first ??= commit;
      const own = this.#open.find(
        ({ parent, commitId }) => parent === commit.parent && commit.message.includes(commitId),
      );
      if (own) this.landed = { result: own.resultOf(commit) };
      this.#open = own ? [] : this.#open.filter(({ parent }) => parent !== commit.parent);
      if (this.areAllBuiltOn(commit) || ++walked === LONGEST_SEARCH) break;
    }
    return first;
  }
}
