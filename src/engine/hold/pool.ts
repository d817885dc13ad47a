// Taking any one of several records. A pool has one line, kept in the record of its first name, so a waiter joins and
// leaves once, and reads all the heads in one request.
import { createHash } from "node:crypto";
import { compareText, settleAll } from "../../support/objects.js";
import type { Place } from "../record/place.js";
import type { State, Waiter } from "../record/state.js";
import { placeOf } from "../wait/line.js";
import { waitFor, type Look, type Waiting } from "../wait/waiting.js";
import type { Acquisition } from "./acquisition.js";
import type { Lease } from "./lease.js";

const POOL_NAME_LENGTH = 8;

/** Tells the waiters for one pool from others in the same line. */
export function poolNameOf(names: string[]): string {
  return createHash("sha256").update(names.toSorted(compareText).join("\n")).digest("hex").slice(0, POOL_NAME_LENGTH);
}

/** Takes the first of them that can be had, and leaves the line. All share `waiting`. */
export async function acquireFromPool<S extends State>(
  acquisitions: Acquisition<S>[],
  waiting: Waiting,
): Promise<Lease<S>> {
  const pool = new Pool(acquisitions, waiting);
  try {
    const { lease, taken, passed } = await waitFor(waiting, (isLast) => pool.look(isLast));
    if (taken !== pool.home) await pool.home.leaveServed(passed);
    const others = acquisitions.filter((each) => each !== taken);
    await settleAll(others, (each) => each.withdraw("Another key of the pool was taken."));
    return lease;
  } catch (error) {
    await settleAll(acquisitions, (each) => each.withdraw(error));
    throw error;
  }
}

interface Taken<S extends State> {
  lease: Lease<S>;
  taken: Acquisition<S>;
  /** The pool's waiters who did not come. */
  passed: Waiter[];
}

class Pool<S extends State> {
  /** The acquisition of the record that has the line. */
  readonly home: Acquisition<S>;
  readonly #all: Acquisition<S>[];
  readonly #waiting: Waiting;

  constructor(acquisitions: Acquisition<S>[], waiting: Waiting) {
    this.home = acquisitions.reduce((first, each) =>
      compareText(each.ledger.name, first.ledger.name) < 0 ? each : first,
    );
    this.#all = acquisitions;
    this.#waiting = waiting;
    // It has seen no head yet.
    waiting.expectsChange = true;
  }

  async look(isLast: boolean): Promise<Look<Taken<S>>> {
    await this.#readAll();
    let taken = await this.#takeAny(isLast);
    if (!taken && (await this.#findsDead(isLast))) taken = await this.#takeAny(isLast);
    if (taken) return { done: taken };

    const seen = await this.home.look(isLast, { from: "known", isAsked: true, pacedBy: () => this.#place() });
    if ("done" in seen) return { done: { lease: seen.done as Lease<S>, taken: this.home, passed: [] } };
    return { ...seen, status: `None of the ${this.#all.length} keys could be had. ${seen.status}` };
  }

  async #takeAny(isLast: boolean): Promise<Taken<S> | undefined> {
    for (const each of this.#all) {
      const { turn } = each === this.home ? each.place() : this.#placeFor(each);
      if (!each.isRefused() && !(turn && turn.at <= each.ledger.branch.now().earliest)) continue;
      const seen = await each.look(isLast, { mayJoin: false, from: "known" });
      if ("done" in seen && seen.done) return { lease: seen.done, taken: each, passed: turn?.passed ?? [] };
    }
    return undefined;
  }

  /** Its place in the pool's line, with all that holds any of the records in its way. */
  #place(): Place {
    const [own, places] = [
      this.home.place(),
      this.#all.map((each) => (each === this.home ? each.place() : this.#placeFor(each))),
    ];
    const turns = places.flatMap(({ turn }) => turn ?? []).sort((a, b) => a.at - b.at);
    return { ...own, ahead: this.#ahead(), blockers: places.flatMap(({ blockers }) => blockers), turn: turns[0] };
  }

  #ahead(): Waiter[] {
    return this.home.place().ahead.filter(({ pool }) => pool === this.home.waiter.pool);
  }

  /** Its place for a record that is not the home: behind that record's own line, and behind the pool's. */
  #placeFor(other: Acquisition<S>): Place {
    const place = other.place();
    const ahead = this.#ahead();
    if (!place.turn || ahead.length === 0) return place;
    // Each further record with room serves one of those ahead.
    const rooms = this.#all.filter((each) => each !== other && each.place().turn !== undefined).length;
    if (ahead.length <= rooms) return place;
    const [{ kind }, { state: home }, { state }] = [this.home.ledger, this.home.ledger.view(), other.ledger.view()];
    const openSince = Math.max(state.openSince ?? 0, ...other.ledger.view().ended.map(({ at = 0 }) => at));
    const exclusive = { ...kind, hasRoom: (holders: unknown[]): boolean => holders.length === 0 };
    const line = { ...home, holders: [], line: ahead.slice(0, ahead.length - rooms), openSince };
    const { turn } = placeOf(exclusive, line, this.home.waiter);
    return { ...place, turn: turn && { ...turn, at: Math.max(turn.at, place.turn.at) } };
  }

  async #readAll(): Promise<void> {
    const branches = this.#all.map(({ ledger }) => ledger.branch);
    const known = new Map(branches.map(({ name, head }) => [name, head]));
    const heads = await this.home.ledger.branch.store.readAll?.(known, this.#waiting);
    for (const branch of branches)
      await (heads ? branch.observe(heads.get(branch.name), this.#waiting) : branch.read(this.#waiting));
  }

  /** Asks about the holders and waiters in its way, and answers whether any job was found to be over. */
  async #findsDead(isLast: boolean): Promise<boolean> {
    const { completions } = this.home.ledger.connection.liveness;
    const before = [...completions.keys()].at(-1);
    await this.home.ledger.askedView(this.#waiting, (view) => this.home.questions(view, this.#place(), isLast));
    return [...completions.keys()].at(-1) !== before;
  }
}
