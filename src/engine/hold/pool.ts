// Taking any one key of a pool. Each key has an acquisition of its own. A poll reads all the heads in one request,
// tries each key whose turn has come, and otherwise waits in the pool's line, which `wait/pool-line.ts` describes.
import { compareText, settleAll } from "../../support/objects.js";
import { cleanupAfter } from "../../support/operation.js";
import type { Place, Turn } from "../record/place.js";
import type { State } from "../record/state.js";
import { placeInPool, turnFor, type PoolKey } from "../wait/pool-line.js";
import { waitFor, type Poll, type Waiting } from "../wait/waiting.js";
import type { Acquisition } from "./acquisition.js";
import type { Lease } from "./lease.js";
import { leaveLineServed } from "./withdrawal.js";

interface Taken<S extends State> {
  lease: Lease<S>;
  acquisition: Acquisition<S>;
  turn?: Turn | undefined;
}

/** Takes the first key that can be had. All the acquisitions share `waiting`. */
export async function acquireFromPool<S extends State>(all: Acquisition<S>[], waiting: Waiting): Promise<Lease<S>> {
  const pool = new Pool(all, waiting);
  const done = new AbortController();
  try {
    const { lease, acquisition, turn } = await waitFor(waiting, (isLast) => pool.poll(isLast));
    // Leaving the line can take seconds, which a short ttl would not outlast.
    void lease.keepAlive(done.signal);
    const [{ home }, cleanup] = [pool, cleanupAfter(waiting)];
    if (acquisition !== home) await leaveLineServed(home.ledger, home.claim, turn?.passed ?? [], cleanup);
    const others = all.filter((each) => each !== acquisition);
    await settleAll(others, (each) => each.withdraw("Another key of the pool was taken.", cleanup));
    lease.signal.throwIfAborted();
    return lease;
  } catch (error) {
    await settleAll(all, (each) => each.withdraw(error));
    throw error;
  } finally {
    done.abort();
  }
}

class Pool<S extends State> {
  /** The acquisition of the key whose record has the pool's line. */
  readonly home: Acquisition<S>;
  readonly #all: Acquisition<S>[];
  readonly #waiting: Waiting;

  constructor(all: Acquisition<S>[], waiting: Waiting) {
    this.home = all.reduce((first, each) => (compareText(each.ledger.name, first.ledger.name) < 0 ? each : first));
    this.#all = all;
    this.#waiting = waiting;
  }

  async poll(isLast: boolean): Promise<Poll<Taken<S>>> {
    const { home } = this;
    await this.#readAll();
    const free = await this.#takeAny(isLast);
    if (free) return { done: free };

    // A key is freed if its holder's job turns out to be over.
    await home.ledger.checkedView(this.#waiting, (view) => home.ticket.jobsToCheck(view, this.#place(), isLast));
    const freed = await this.#takeAny(isLast);
    if (freed) return { done: freed };

    const atHome = await home.poll(isLast, { from: "known", checksJobs: false });
    if (atHome?.done) return { done: { lease: atHome.done, acquisition: home } };
    for (const each of this.#all) each.hasWaited = true;
    const blocked = home.blockedAt(this.#place());
    return { ...blocked, status: `None of the ${this.#all.length} keys could be had. ${blocked.status}` };
  }

  async #readAll(): Promise<void> {
    const branches = this.#all.map(({ ledger }) => ledger.branch);
    const known = new Map(branches.map(({ name, head }) => [name, head]));
    const heads = await this.home.ledger.branch.store.readAll?.(known, this.#waiting);
    for (const branch of branches)
      await (heads ? branch.observe(heads.get(branch.name), this.#waiting) : branch.read(this.#waiting));
  }

  /** Tries the keys in the caller's order. A key that refuses the claim is tried too, so that its refusal is thrown. */
  async #takeAny(isLast: boolean): Promise<Taken<S> | undefined> {
    for (const acquisition of this.#all) {
      const [view, turn] = [acquisition.ledger.view(), this.#turnFor(acquisition)];
      const hasTurnCome = turn !== undefined && turn.at <= view.now.earliest;
      if (!hasTurnCome && !acquisition.claim.refusal?.(view)) continue;
      const lease = (await acquisition.poll(isLast, { from: "known", mayJoin: false }))?.done;
      if (lease) return { lease, acquisition, turn };
    }
    return undefined;
  }

  #turnFor(acquisition: Acquisition<S>): Turn | undefined {
    // Usually the other keys do not matter. So a damaged record does not keep an earlier key from being taken.
    const { turn } = acquisition.place();
    if (!turn || acquisition === this.home || this.home.place().ahead.length === 0) return turn;
    const { keys, home } = this.#keys();
    return turnFor(keys[this.#all.indexOf(acquisition)] ?? home, home, keys, this.home.ticket.waiter);
  }

  #place(): Place {
    const { keys, home } = this.#keys();
    return placeInPool(home, keys, this.home.ticket.waiter);
  }

  #keys(): { keys: PoolKey[]; home: PoolKey } {
    const keyOf = (each: Acquisition<S>): PoolKey => ({ view: each.ledger.view(), place: each.place() });
    const home = keyOf(this.home);
    return { keys: this.#all.map((each) => (each === this.home ? home : keyOf(each))), home };
  }
}
