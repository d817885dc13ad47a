// A waiter that does not come when there is room for it is passed over. It may only be asleep, so it first gets the
// time to wake, and then a grace period. Pure functions of the state and the time.
import { SECOND } from "../../support/time.js";
import type { CapacityRules } from "../record/place.js";
import type { State } from "../record/state.js";
import { longestSleeps } from "./sleep.js";

/** Time for the first waiter's longest pause of 7 s, and for its write. */
const GRACE_MS = 10 * SECOND;
/** Each further waiter is passed over this much later, so that those who are alive still come in their order. */
const STAGGER_MS = 5 * SECOND;

/**
 * For one line: when each waiter at the front who has room may be passed over. No grace period starts before
 * `notBefore`.
 */
export function graceEnds(rules: CapacityRules, state: State, notBefore = 0): number[] {
  const openSince = Math.max(state.openSince ?? state.at, notBefore);
  const sleeps = longestSleeps(rules, state, openSince);
  const ends: number[] = [];
  for (const [index, waiter] of state.line.entries()) {
    if (!rules.hasRoom(state.holders, waiter)) break;
    const awakeAt = Math.max(waiter.due ?? 0, openSince + (sleeps[index] ?? 0));
    ends.push(Math.max(awakeAt + GRACE_MS, (ends.at(-1) ?? 0) + STAGGER_MS));
  }
  return ends;
}
