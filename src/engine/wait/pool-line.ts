// A pool has one line for all its keys, kept in the record of its first key by name: the home. So a waiter joins and
// leaves once, whichever key it gets. These pure functions find its place in that line.
import { createHash } from "node:crypto";
import { compareText } from "../../support/objects.js";
import type { CapacityRules, Place, Turn } from "../record/place.js";
import type { State, View, Waiter } from "../record/state.js";
import { placeOf } from "./line.js";

/** Hex digits of a pool's name. Two pools that share a home and a name would only share their line. */
const NAME_LENGTH = 8;

/** For a pool's line, each key serves one waiter at a time. */
const ONE_AT_A_TIME: CapacityRules = { hasRoom: (holders) => holders.length === 0 };

/** Tells the waiters for one pool from others in the same line. */
export function poolNameOf(keys: string[]): string {
  return createHash("sha256").update(keys.toSorted(compareText).join("\n")).digest("hex").slice(0, NAME_LENGTH);
}

/** One key of a pool, and the caller's place in that key's own line. */
export interface PoolKey {
  view: View<State>;
  place: Place;
}

/** The caller's turn for one key. For any key but the home, it comes after the key's own line and after the pool's. */
export function turnFor(key: PoolKey, home: PoolKey, keys: PoolKey[], waiter: Waiter): Turn | undefined {
  const { turn } = key.place;
  if (key === home || !turn) return turn;
  // Each other key that has room serves one of the waiters ahead.
  const ahead = aheadOf(waiter, home);
  const unserved = ahead.length - keys.filter((other) => other !== key && other.place.turn).length;
  if (unserved <= 0) return turn;

  const openSince = Math.max(key.view.state.openSince ?? 0, ...key.view.ended.map(({ at = 0 }) => at));
  const line = { ...home.view.state, holders: [], line: ahead.slice(0, unserved), openSince };
  const inPool = placeOf(ONE_AT_A_TIME, line, waiter).turn;
  return inPool && { ...inPool, at: Math.max(inPool.at, turn.at) };
}

/** The caller's place in the pool as a whole: behind the pool's waiters, with every key's holders in its way. */
export function placeInPool(home: PoolKey, keys: PoolKey[], waiter: Waiter): Place {
  const turns = keys.flatMap((key) => turnFor(key, home, keys, waiter) ?? []).sort((a, b) => a.at - b.at);
  const blockers = keys.flatMap(({ place }) => place.blockers);
  return { ...home.place, ahead: aheadOf(waiter, home), blockers, turn: turns[0] };
}

function aheadOf(waiter: Waiter, home: PoolKey): Waiter[] {
  return home.place.ahead.filter(({ pool }) => pool === waiter.pool);
}
