// When a waiter looks, joins and asks: as seldom as the line allows, since requests are rationed.
import type { Store } from "../store/store.js";
import { clamp, jitter, monotonicNow, SECOND } from "../support/time.js";
import type { View } from "./key.js";
import { LONGEST_TURN_MS, longestPauses } from "./line.js";
import { ASK_INTERVAL_MS } from "./rules.js";
import type { LockState } from "./state.js";

const RUSH = { arrivals: 8, withinMs: 3 * SECOND };
const LONG_LINE = 12;

export class Pacing {
  /** The writes that this waiter has tried. While it is outside the line, each of them has failed. */
  writes = 0;
  readonly #store: Store;
  #askedAt = 0;
  /** Set while it puts off joining a crowded line of that length. */
  #putOff: { until: number; lineLength: number } | undefined;

  constructor(store: Store) {
    this.#store = store;
  }

  /** In a crowd it goes on looking from outside the line for a while, unless that line begins to drain. */
  shouldJoin({ state, now }: View): boolean {
    const windowMs = this.#store.hasWriteBudget ? joinWindowMs(state, this.writes, now.earliest) : 0;
    this.#putOff ??= { until: monotonicNow() + Math.random() * windowMs, lineLength: state.line.length };
    if (monotonicNow() < this.#putOff.until && state.line.length >= this.#putOff.lineLength / 2) return false;
    this.#putOff = undefined;
    return true;
  }

  /** Whether to ask about the holders' jobs: at the front on arrival and then often, further back only in a long hold. */
  shouldAsk({ state: { holders }, now }: View, place: number, mustKnow: boolean): boolean {
    const oldest = Math.min(...holders.map(({ acquiredAt = 0 }) => acquiredAt));
    const intervalMs = ASK_INTERVAL_MS * (1 + place) ** 2 * Math.ceil(holders.length / 10);
    const hasJustArrived = this.#askedAt === 0 && this.writes === 0;
    const shouldAsk =
      mustKnow || (hasJustArrived && place === 0) || now.earliest - Math.max(oldest, this.#askedAt) >= intervalMs;
    if (shouldAsk) this.#askedAt = now.earliest;
    return shouldAsk;
  }

  pauseMs({ state, now }: View, place: number, isInLine: boolean): number {
    const putOff = isInLine ? undefined : this.#putOff;
    const longestMs = longestPauses(state, now.earliest)[putOff ? state.line.length : place] ?? 0;
    // At the front, and where looks are cheap, they come sooner for as long as the key is busy.
    const shortestMs = longestMs * Math.min(this.#store.pauseScale, place === 0 && !putOff ? 1 / 3 : 1);
    const usualMs = jitter(clamp((now.earliest - state.at) / 10, shortestMs, longestMs));
    return Math.min(usualMs, (putOff?.until ?? Infinity) - monotonicNow());
  }
}

/**
 * A newcomer joins at a random moment within this time, so that a crowd does not spend the write budget on lost
 * races. It is 0 outside a crowd, and each write that failed is a sign of a larger one.
 */
function joinWindowMs({ line }: LockState, failedWrites: number, now: number): number {
  const isRush = line.filter(({ since }) => since > now - RUSH.withinMs).length >= RUSH.arrivals;
  const places = line.length + 1;
  if (isRush || (failedWrites > 0 && line.length >= LONG_LINE)) return places * 10 * SECOND;
  return failedWrites < 2 ? 0 : places * Math.min(20 * 4 ** failedWrites, LONGEST_TURN_MS);
}
