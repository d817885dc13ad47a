// Branches on a remote. A read fetches one commit and a write pushes one, so neither depends on the history's length.
import { LockError } from "../../support/errors.js";
import { persist, type Operation } from "../../support/operation.js";
import type { Commit } from "../store.js";
import type { Backend, Draft, SwapResult } from "./backend.js";
import { Copy } from "./copy.js";
import { PAGE_SIZE } from "./repository.js";
import { Transport } from "./transport.js";

/**
 * How many commits the first fetch of a log asks for. Settling a write, the usual reason to read a log, seldom needs
 * more.
 */
const FIRST_DEPTH = 32;
/** Each further fetch goes this many times as deep, so that 50,000 commits take five fetches. */
const DEPTH_FACTOR = 8;
/** Deeper than any real history. It ends the deepening on a remote that is itself shallow. */
const MAX_DEPTH = 10_000_000;
/** The fetched branch's name in a copy. The real name may not be a valid file name on this system. */
const FETCHED = "refs/heads/fetched";

export class RemoteBackend implements Backend {
  readonly location: string;
  readonly pauseScale = 1;
  readonly #transport: Transport;
  /**
   * The raw bytes of each commit that may be pushed or built on. An entry lasts as long as a caller keeps its `Commit`.
   */
  readonly #sources = new WeakMap<Commit, Buffer>();

  constructor(url: string) {
    this.#transport = new Transport(url);
    this.location = this.#transport.location;
  }

  async read(branch: string, operation: Operation): Promise<Commit | undefined> {
    for await (const head of this.log(branch, operation, { pageSize: 1 })) return head;
    return undefined;
  }

  heads(prefix: string, operation: Operation): Promise<Map<string, Commit>> {
    return persist(operation, () =>
      this.#inCopy(operation, async (copy) => {
        await this.#transport.fetch(copy, `+refs/heads/${prefix}*:refs/heads/${prefix}*`, 1, operation);
        return copy.heads([], operation);
      }),
    );
  }

  /** Fetches deeper whenever the next commit is missing, each time into a fresh copy. */
  async *log(
    branch: string,
    operation: Operation,
    { from, pageSize = PAGE_SIZE }: { from?: string; pageSize?: number } = {},
  ): AsyncGenerator<Commit> {
    let [next, source] = [from, `refs/heads/${branch}`];
    for (let depth = Math.min(pageSize, FIRST_DEPTH); ; depth *= DEPTH_FACTOR) {
      const copy = await this.#fetch(source, depth, operation);
      try {
        while (copy) {
          const page = await persist(operation, () => copy.commits(next ?? FETCHED, PAGE_SIZE, operation));
          const [newest] = page;
          if (!newest) break;
          if (next === undefined) this.#sources.set(newest, await copy.rawCommit(newest, operation));
          yield* page;
          next = page.at(-1)?.parent;
          if (next === undefined) return;
        }
        if (next === undefined) return;
        if (copy?.isShallow && depth < MAX_DEPTH) continue;
        if (source === next || depth >= MAX_DEPTH)
          throw new LockError("STORE_UNAVAILABLE", `${this.location} has no commit ${next}.`, { key: operation.key });
        // The branch was deleted or recreated meanwhile. Most servers still allow fetching the commit by its id.
        source = next;
      } finally {
        copy?.discard();
      }
    }
  }

  async draft({ branch, parent, message, person }: Draft, operation: Operation): Promise<Commit | undefined> {
    // The parent's bytes are not at hand if it came from a listing, or from a post step's saved state. Fetch them.
    if (parent && !this.#sources.has(parent)) {
      const head = await this.read(branch, operation);
      const source = head?.sha === parent.sha && this.#sources.get(head);
      if (!source) return undefined;
      this.#sources.set(parent, source);
    }
    const written = await this.#inCopy(operation, (copy) => copy.writeCommit(parent, message, person, operation));
    this.#sources.set(written.commit, written.source);
    return written.commit;
  }

  swap(branch: string, from: Commit | undefined, to: Commit | undefined, operation: Operation): Promise<SwapResult> {
    return this.#inCopy(operation, async (copy) => {
      if (from && to) copy.markShallow(from);
      for (const commit of to ? [from, to] : []) {
        const source = commit && this.#sources.get(commit);
        if (source) await copy.writeObject("commit", source, operation);
      }
      return this.#transport.push(copy, branch, from, to, operation);
    });
  }

  /**
   * Fetches `source` into a new copy, which the caller must discard. Undefined if the remote does not have `source`.
   */
  #fetch(source: string, depth: number, operation: Operation): Promise<Copy | undefined> {
    return persist(operation, async () => {
      const copy = new Copy(this.location, operation);
      let isFound = false;
      try {
        isFound = await this.#transport.fetch(copy, `+${source}:${FETCHED}`, depth, operation);
        return isFound ? copy : undefined;
      } finally {
        if (!isFound) copy.discard();
      }
    });
  }

  async #inCopy<T>(operation: Operation, use: (copy: Copy) => Promise<T>): Promise<T> {
    const copy = new Copy(this.location, operation);
    try {
      return await use(copy);
    } finally {
      copy.discard();
    }
  }
}
