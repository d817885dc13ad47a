// What every read and every write does to keep the line up to date. These functions return only the line's own fields,
// so they cannot change who holds.
import type { Completions } from "../record/holds.js";
import { jobOf } from "../record/jobs.js";
import type { CapacityRules } from "../record/place.js";
import type { Ending, State, Waiter } from "../record/state.js";
import { CHECK_INTERVAL_MS } from "./job-checks.js";
import { linesOf } from "./line.js";
import { longestSleeps } from "./sleep.js";
import { withWrites } from "./write-count.js";

/** The line without the waiters whose timeout has passed or whose job is over, though they could not leave it. */
export function liveLine<S extends State>(
  rules: CapacityRules,
  state: S,
  now: number,
  completions: Completions,
): S["line"] {
  const endOf = (waiter: Waiter): number =>
    Math.min(waiter.since + (waiter.waitMs ?? Infinity), completions.get(jobOf(waiter).id) ?? Infinity);
  const ends = state.line.map(endOf).filter((end) => end <= now);
  if (ends.length === 0) return state.line;
  const after = { ...state, line: state.line.filter((waiter) => endOf(waiter) > now) };
  return withDueTimes(rules, state, after, Math.max(...ends));
}

/** When room last opened for a waiter, given that the holds in `ended` have made `live` out of `stored`. */
export function openSinceAfter(
  rules: CapacityRules,
  stored: State,
  live: State,
  ended: Ending[],
  now: number,
): number | undefined {
  if (ended.length === 0 || !hasOpened(rules, stored, live)) return stored.openSince;
  // A waiter knows of an expiry at once, but of a job's end only at its next check.
  const knownAt = ended.map(({ by, at = 0 }) => Math.min(now, by === "expiry" ? at : at + CHECK_INTERVAL_MS));
  return Math.max(stored.openSince ?? 0, ...knownAt);
}

/** The line's fields in a commit that changes `before` to `after`. `writes` is how many writes the commit has cost. */
export function lineFieldsAfter<S extends State>(
  rules: CapacityRules,
  before: S,
  after: S,
  now: number,
  writes: number,
): Pick<S, "line" | "openSince" | "writes"> {
  const openSince = hasOpened(rules, before, after) ? undefined : after.openSince;
  return {
    line: withDueTimes(rules, before, { ...after, openSince }, now),
    openSince,
    writes: writes > 0 && after.line.length > 0 ? withWrites(before, writes, now) : undefined,
  };
}

/** Whether some waiter has room in `after` that it lacked in `before`. Its grace period counts from that moment. */
function hasOpened(rules: CapacityRules, before: State, after: State): boolean {
  return after.line.some((each) => rules.hasRoom(after.holders, each) && !rules.hasRoom(before.holders, each));
}

/** A waiter that has moved up may still be in the long sleep of its old place. This notes when it is due to wake. */
function withDueTimes<S extends State>(rules: CapacityRules, before: State, after: S, now: number): S["line"] {
  const sleepsIn = (state: State): Map<string, number> => {
    const byId = new Map<string, number>();
    for (const each of linesOf(rules, state).values())
      longestSleeps(rules, each, now).forEach((ms, index) => byId.set(each.line[index]?.id ?? "", ms));
    return byId;
  };
  const [oldSleeps, newSleeps] = [sleepsIn(before), sleepsIn(after)];
  return after.line.map((waiter) => {
    const [oldMs, newMs] = [oldSleeps.get(waiter.id), newSleeps.get(waiter.id) ?? 0];
    if (oldMs !== undefined && oldMs <= newMs) return waiter;
    return { ...waiter, due: Math.max(waiter.due ?? 0, now + (oldMs ?? newMs)) };
  });
}
