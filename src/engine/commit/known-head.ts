import type { Commit } from "../../store/store.js";
import { setRecent } from "../../support/objects.js";
import { monotonicNow } from "../../support/time.js";

/** More commits than a branch gets in the ten seconds by which a read can lag. */
const REMEMBERED_COMMITS = 64;

/** The newest head that this process has written or read. A read that shows an older one is stale. */
export class KnownHead {
  readonly #lagMs: number;
  readonly #superseded = new Map<string, true>();
  #known: { head: Commit | undefined; since: number } | undefined;

  constructor(lagMs: number) {
    this.#lagMs = lagMs;
  }

  get isKnown(): boolean {
    return this.#known !== undefined;
  }

  /** Undefined for a missing branch. */
  get head(): Commit | undefined {
    return this.#known?.head;
  }

  /** Whether the known head is so new that a read may not show it yet. */
  get isRecent(): boolean {
    return this.#known !== undefined && monotonicNow() - this.#known.since < this.#lagMs;
  }

  /** Whether `commit` came before the known head. After the lag has passed, any read is believed. */
  isBehind(commit: Commit): boolean {
    const { head } = this;
    if (!this.isRecent || commit.sha === head?.sha || (head && commit.parent === head.sha)) return false;
    return this.#superseded.has(commit.sha) || (head !== undefined && commit.date < head.date);
  }

  set(head: Commit | undefined): void {
    if (this.#known && this.head?.sha === head?.sha) return;
    for (const sha of [this.head?.sha, head?.parent]) {
      if (sha !== undefined) setRecent(this.#superseded, sha, true, REMEMBERED_COMMITS);
    }
    this.#known = { head, since: monotonicNow() };
  }
}
