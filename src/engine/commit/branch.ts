import { exactly, type Commit, type Store } from "../../store/store.js";
import type { Operation } from "../../support/operation.js";
import type { StoreTime } from "../../support/time.js";
import { KnownHead } from "./known-head.js";

/**
 * One branch as this process sees it. A read may be stale, so the branch remembers its newest head and never goes back.
 */
export class Branch {
  readonly store: Store;
  readonly name: string;
  readonly #known: KnownHead;

  constructor(store: Store, name: string) {
    this.store = store;
    this.name = name;
    this.#known = new KnownHead(store.lagMs);
  }

  get isKnown(): boolean {
    return this.#known.isKnown;
  }

  /** The newest head seen so far, with no request. */
  get head(): Commit | undefined {
    return this.#known.head;
  }

  /** Notes a head that was learned without a read, such as from a write's reply. The next write can build on it. */
  assume(head: Commit): void {
    if (!this.#known.isBehind(head)) this.#known.set(head);
  }

  /**
   * The store's time. Until the store has replied, all that is known is that the time is no earlier than the head's
   * date.
   */
  now(): StoreTime {
    return this.store.now() ?? exactly(this.head?.date ?? 0);
  }

  /** Reads the head. It is never older than one that this process has already seen. */
  async read(operation: Operation): Promise<Commit | undefined> {
    return this.observe(await this.store.read(this.name, operation), operation);
  }

  log(operation: Operation, options?: { from?: string; pageSize?: number }): AsyncIterable<Commit> {
    return this.store.log(this.name, operation, options);
  }

  /** Notes what a read returned, and returns the newest head known. */
  async observe(read: Commit | undefined, operation: Operation): Promise<Commit | undefined> {
    const known = this.head;
    if (read) this.assume(read);
    // If a branch is missing just after it was seen, either the read is stale or the branch was removed.
    else if (!known || !this.#known.isRecent || (await this.store.isHead(this.name, known, operation)) === false) {
      if (this.head === known) this.#known.set(undefined);
    }
    return this.head;
  }

  async remove(head: Commit, operation: Operation): Promise<boolean> {
    const removed = await this.store.remove(this.name, head, operation);
    if (removed) {
      this.assume(head);
      this.#known.set(undefined);
    }
    return removed;
  }
}
