// From a stored state to what is true of it now, and from a rule's step to the commit that is written.
import { bestGuess, type StoreTime } from "../../support/time.js";
import { endingOf, type Completions } from "../record/holds.js";
import type { CapacityRules } from "../record/place.js";
import type { State, Step, View } from "../record/state.js";
import { withWrites } from "../wait/crowd.js";
import { hasOpened, withDueTimes, withoutGone } from "../wait/line.js";
import { QUESTION_INTERVAL_MS } from "../wait/pauses.js";
import { jobOf } from "./liveness.js";

export function viewOf<S extends State>(
  rules: CapacityRules,
  stored: S,
  now: StoreTime,
  completions: Completions,
): View<S> {
  const state = withoutGone(rules, stored, now.earliest, (waiter) => completions.get(jobOf(waiter).id) ?? Infinity);
  const ended = state.holders.flatMap((hold) => endingOf(hold, now, completions) ?? []);
  if (ended.length === 0) return { state, ended, now };
  const live = { ...state, holders: state.holders.filter((hold) => !ended.some(({ id }) => id === hold.id)) };
  // A waiter learns of an expiry at once, but of a job's end only when it next asks.
  const knownAt = ended.map(({ by, at = 0 }) =>
    Math.min(now.earliest, by === "expiry" ? at : at + QUESTION_INTERVAL_MS),
  );
  const openSince = hasOpened(rules, state, live) ? Math.max(state.openSince ?? 0, ...knownAt) : state.openSince;
  return { state: { ...live, openSince }, ended, now };
}

/** What every write does besides its own step: it records the holds found ended, and keeps the line's times and its count of `writes`. */
export function complete<S extends State>(
  rules: CapacityRules,
  view: View<S>,
  { state, change }: Step<S>,
  writes: number,
): Step<S> {
  const { state: before, now } = view;
  const ended = [...view.ended, ...(change.ended ?? [])];
  const after = {
    ...state,
    at: Math.max(before.at + 1, bestGuess(now)),
    writes: writes > 0 && state.line.length > 0 ? withWrites(before, writes, now.earliest) : undefined,
    openSince: hasOpened(rules, before, state) ? undefined : state.openSince,
  };
  return {
    state: withDueTimes(rules, before, after, now.earliest),
    change: {
      ...change,
      event: change.event === "fence" && view.ended.length > 0 ? "expire" : change.event,
      ended: ended.length > 0 ? ended : undefined,
    },
  };
}
