// From a stored state to what is true of it now, and from a rule's step to the commit that is written.
import { bestGuess, type StoreTime } from "../../support/time.js";
import { endingOf, type Completions } from "../record/holds.js";
import type { CapacityRules } from "../record/place.js";
import type { State, Step, View } from "../record/state.js";
import { lineFieldsAfter, liveLine, openSinceAfter } from "../wait/upkeep.js";

/** Leaves out the holds that are proved to be over. This is the only way in which a hold ends without a release. */
export function viewOf<S extends State>(
  rules: CapacityRules,
  stored: S,
  now: StoreTime,
  completions: Completions,
): View<S> {
  const ended = stored.holders.flatMap((hold) => endingOf(hold, now, completions) ?? []);
  const endedHolds = stored.holders.filter((hold) => ended.some(({ id }) => id === hold.id));
  const before = { ...stored, line: liveLine(rules, stored, now.earliest, completions) };
  const live = { ...before, holders: stored.holders.filter((hold) => !endedHolds.includes(hold)) };
  const openSince = openSinceAfter(rules, before, live, ended, now.earliest);
  return { state: { ...live, openSince }, ended, endedHolds, now };
}

/**
 * Adds to a rule's step what every commit records: its time, the holds that were found to be over, and the upkeep of
 * the line. `writes` is how many writes the commit has cost, lost races included.
 */
export function complete<S extends State>(
  rules: CapacityRules,
  view: View<S>,
  { state, change }: Step<S>,
  writes: number,
): Step<S> {
  const { state: before, now } = view;
  const ended = [...view.ended, ...(change.ended ?? [])];
  return {
    state: {
      ...state,
      ...lineFieldsAfter(rules, before, state, now.earliest, writes),
      at: Math.max(before.at + 1, bestGuess(now)),
    },
    change: {
      ...change,
      event: change.event === "fence" && view.ended.length > 0 ? "expire" : change.event,
      ended: ended.length > 0 ? ended : undefined,
    },
  };
}
