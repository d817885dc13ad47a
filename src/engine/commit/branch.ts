import { exactly, type Commit, type Store } from "../../store/store.js";
import type { Operation } from "../../support/operation.js";
import type { StoreTime } from "../../support/time.js";
import { KnownHead } from "./known-head.js";

/** One branch as this process sees it. Reads lag, so it remembers the newest head, and never goes back to an older. */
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

  /** Takes `head` as the newest seen, so that the next write needs no read. */
  assume(head: Commit): void {
    if (!this.#known.isBehind(head)) this.#known.set(head);
  }

  /** Before the store has been heard from, all that is known is that it is no earlier than the head. */
  now(): StoreTime {
    return this.store.now() ?? exactly(this.head?.date ?? 0);
  }

  /** The head, and never an older one than this process has already seen. */
  async read(operation: Operation): Promise<Commit | undefined> {
    return this.observe(await this.store.read(this.name, operation), operation);
  }

  log(operation: Operation, options?: { from?: string; pageSize?: number }): AsyncIterable<Commit> {
    return this.store.log(this.name, operation, options);
  }

  /** Takes in what a read gave, and answers the newest head. */
  async observe(read: Commit | undefined, operation: Operation): Promise<Commit | undefined> {
    const known = this.head;
    if (read) this.assume(read);
    // A branch that is missing just after it was seen is either lagging or removed.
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
