// How long a waiter behind the first may sleep: until shortly before its turn, going by how long recent turns took.
// Every client computes the same sleeps from the record, so all know how long a silent waiter may only be asleep.
import { MINUTE, SECOND } from "../../support/time.js";
import type { CapacityRules, Place } from "../record/place.js";
import type { State, View, Waiter } from "../record/state.js";

/** A turn is a hold and the hand-over after it, which takes about four requests. */
const HAND_OVER_MS = 400;
/**
 * A waiter that cannot watch the job ahead counts at most 20 s for a turn, since it would not notice the line emptying.
 * It wakes a third of a turn early.
 */
const UNWATCHED = { longestTurnMs: 20 * SECOND, turnsEarly: 1 / 3 };
/**
 * A waiter that watches may sleep much longer. A long sleep is a rougher estimate, so it wakes one whole turn early.
 */
const WATCHED = { longestTurnMs: 5 * MINUTE, turnsEarly: 1 };

/**
 * How long the key has been without room since it was last taken. Time that it stood idle for a sleeper does not count.
 */
export function busyMs(
  rules: CapacityRules,
  { holders, line: [first], takenAt, openSince }: State,
  now: number,
): number {
  const until = first && rules.hasRoom(holders, first) ? (openSince ?? now) : now;
  return Math.max(0, until - (takenAt ?? until));
}

/** The longest sleep of each waiter in one line. A waiter is taken to be watching if it and the one ahead have jobs. */
export function longestSleeps(rules: CapacityRules, state: State, now: number, line = state.line): number[] {
  const recentMs = state.recentMs ?? [busyMs(rules, state, now)];
  const turnMs = recentMs.reduce((sum, ms) => sum + ms) / recentMs.length + HAND_OVER_MS;
  return line.map((waiter, ahead) => {
    // With room for several, the line moves up in bunches. The square root makes that three places for a capacity of
    // ten.
    const turns = ahead / Math.sqrt((rules.capacityOf?.(waiter) ?? 1) * (waiter.poolSize ?? 1));
    const sleepMs = ({ longestTurnMs, turnsEarly }: typeof WATCHED): number =>
      (turns - turnsEarly) * Math.min(turnMs, longestTurnMs);
    const isWatching = waiter.job !== undefined && line[ahead - 1]?.job !== undefined;
    return Math.ceil(Math.max(0, sleepMs(UNWATCHED), isWatching ? sleepMs(WATCHED) : 0));
  });
}

/** The sleep of the caller at `place`. */
export function sleepMsAt(rules: CapacityRules, view: View<State>, { ahead, own }: Place, isWatching: boolean): number {
  // A caller who has not joined has no entry, and is taken to ask for the same as the waiter ahead.
  const waiter: Waiter = { ...(own ?? ahead.at(-1)), id: "", since: 0, job: isWatching ? own?.job : undefined };
  return longestSleeps(rules, view.state, view.now.earliest, [...ahead, waiter]).at(-1) ?? 0;
}
