// The line decides order, never safety. Pure functions of the state and the time.
import type { Who } from "../../ci/caller.js";
import { groupBy } from "../../support/objects.js";
import { SECOND } from "../../support/time.js";
import type { CapacityRules, Place } from "../record/place.js";
import type { State, Step, View, Waiter } from "../record/state.js";
import { longestPauseMs, turnMs, turnsBefore } from "./pauses.js";

/** How long the first waiter has to claim a key that has room for it, once it is due to have looked. */
const GRACE_MS = 10 * SECOND;
/** Between the turns of waiters who may each pass over those ahead: time for one to claim before the next. */
const STAGGER_MS = 5 * SECOND;
const RECENT_TURNS = 8;

/** How many stand ahead of `waiter`, or would if it joined now. */
function indexIn(line: Waiter[], waiter: Waiter): number {
  const joined = line.findIndex(({ id }) => id === waiter.id);
  if (joined >= 0) return joined;
  const priority = waiter.priority ?? 0;
  const behind = line.findIndex((other) => {
    const otherPriority = other.priority ?? 0;
    return otherPriority < priority || (otherPriority === priority && other.since > waiter.since);
  });
  return behind >= 0 ? behind : line.length;
}

/** The state once for each of its lines, with no waiter of another. */
function linesOf(rules: CapacityRules, state: State): Map<string, State> {
  const lines = groupBy(state.line, (waiter) => rules.lineOf?.(state.holders, waiter) ?? "");
  return new Map([...lines].map(([name, line]) => [name, { ...state, line }]));
}

/** The grace of those ahead counts from no earlier than `notBefore`. */
export function placeOf(rules: CapacityRules, whole: State, waiter: Waiter, notBefore?: number): Place {
  const state = linesOf(rules, whole).get(rules.lineOf?.(whole.holders, waiter) ?? "") ?? { ...whole, line: [] };
  const { holders, line } = state;
  const ahead = line.slice(0, indexIn(line, waiter));
  const own = line[ahead.length]?.id === waiter.id ? line[ahead.length] : undefined;
  const place = { blockers: holders, ahead, own, isInLine: own !== undefined };
  if (!rules.hasRoom(holders, waiter)) return place;
  // It need not pass over those who can enter beside it.
  let passed = ahead.length;
  while (passed > 0 && rules.hasRoom([...holders, ...ahead.slice(passed - 1)], waiter)) passed--;
  const at = passed === 0 ? 0 : lapseTimes(rules, state, notBefore)[passed - 1];
  return at === undefined ? place : { ...place, turn: { at, passed: ahead.slice(0, passed) } };
}

export function join<S extends State>(state: S, waiter: Waiter, by: Who): Step<S> {
  const line = state.line.toSpliced(indexIn(state.line, waiter), 0, waiter);
  return { state: { ...state, line }, change: { event: "wait", by, id: waiter.id } };
}

/** Undefined if `id` is not in line. */
export function leave<S extends State>(state: S, id: string, by: Who): Step<S> | undefined {
  const line = state.line.filter((waiter) => waiter.id !== id);
  return line.length < state.line.length
    ? { state: { ...state, line }, change: { event: "leave", by, id } }
    : undefined;
}

/** The line once `id` has had its turn: without it and those whom it passed over, and with the length of the turn before. */
export function served<S extends State>(
  rules: CapacityRules,
  { state, now }: View<S>,
  id: string,
  passed: Waiter[],
): Pick<S, "line" | "takenAt" | "recentMs"> {
  const lastMs = busyMs(rules, state, now.earliest);
  return {
    line: state.line.filter((waiter) => waiter.id !== id && !passed.some((each) => each.id === waiter.id)),
    takenAt: now.earliest,
    recentMs:
      state.line.length > 0 && state.takenAt !== undefined
        ? [lastMs, ...(state.recentMs ?? [])].slice(0, RECENT_TURNS)
        : undefined,
  };
}

/** For how long the key had no room after it was last taken. Time lost to a sleeping waiter does not count. */
function busyMs(rules: CapacityRules, { holders, line: [first], takenAt, openSince }: State, now: number): number {
  const until = first && rules.hasRoom(holders, first) ? (openSince ?? now) : now;
  return Math.max(0, until - (takenAt ?? until));
}

export function turnMsOf(rules: CapacityRules, state: State, now: number): number {
  return turnMs(state.recentMs, busyMs(rules, state, now), state.line.length);
}

/** The longest pause between looks of each waiter in one line. One with a job is taken to watch the one ahead. */
function longestPauses(rules: CapacityRules, state: State, now: number, line = state.line): number[] {
  const turn = turnMsOf(rules, state, now);
  return line.map((waiter, index) => {
    const capacity = (rules.capacityOf?.(waiter) ?? 1) * (waiter.poolSize ?? 1);
    const isWatching = waiter.job !== undefined && line[index - 1]?.job !== undefined;
    return longestPauseMs(turnsBefore(index, capacity), turn, isWatching);
  });
}

export function longestPauseAt(
  rules: CapacityRules,
  state: State,
  { ahead, own }: Place,
  now: number,
  isWatching: boolean,
): number {
  // One who has not joined is taken to want what the one ahead does.
  const waiter = { ...(own ?? ahead.at(-1)), id: "", since: 0, job: isWatching ? own?.job : undefined };
  return longestPauses(rules, state, now, [...ahead, waiter]).at(-1) ?? 0;
}

/** When each waiter may be passed over, for those at the front who have room and do not come. */
function lapseTimes(rules: CapacityRules, state: State, notBefore = 0): number[] {
  const openSince = Math.max(state.openSince ?? state.at, notBefore);
  const pauses = longestPauses(rules, state, openSince);
  const times: number[] = [];
  for (const [place, waiter] of state.line.entries()) {
    if (!rules.hasRoom(state.holders, waiter)) break;
    const hasLookedBy = Math.max(waiter.due ?? 0, openSince + (pauses[place] ?? 0));
    times.push(Math.max(hasLookedBy + GRACE_MS, (times.at(-1) ?? 0) + STAGGER_MS));
  }
  return times;
}

/** The waiters who have not missed their turn. */
export function stillWaiting<S extends State>(rules: CapacityRules, { state, now }: View<S>): S["line"] {
  const lapsed = [...linesOf(rules, state).values()].flatMap((each) =>
    each.line.slice(0, lapseTimes(rules, each).filter((time) => time <= now.earliest).length),
  );
  return state.line.filter((waiter) => !lapsed.includes(waiter));
}

/** Without the waiters whose wait is over. One that was killed, or lost its race to leave, then holds nobody up. */
export function withoutGone<S extends State>(
  rules: CapacityRules,
  state: S,
  now: number,
  jobEndOf: (waiter: Waiter) => number,
): S {
  const endOf = (waiter: Waiter): number => Math.min(waiter.since + (waiter.waitMs ?? Infinity), jobEndOf(waiter));
  const ends = state.line.map(endOf).filter((end) => end <= now);
  if (ends.length === 0) return state;
  const after = { ...state, line: state.line.filter((waiter) => endOf(waiter) > now) };
  return withDueTimes(rules, state, after, Math.max(...ends));
}

/** Whether a waiter has room in `after` that it lacked in `before`. Its grace counts from that moment. */
export function hasOpened(rules: CapacityRules, before: State, after: State): boolean {
  return after.line.some((each) => rules.hasRoom(after.holders, each) && !rules.hasRoom(before.holders, each));
}

/** A waiter that moves up may be in the middle of the long pause of its old place. This records until when. */
export function withDueTimes<S extends State>(rules: CapacityRules, before: State, after: S, now: number): S {
  const pausesIn = (state: State): Map<string, number> => {
    const byId = new Map<string, number>();
    for (const each of linesOf(rules, state).values())
      longestPauses(rules, each, now).forEach((pauseMs, place) => byId.set(each.line[place]?.id ?? "", pauseMs));
    return byId;
  };
  const [oldPauses, newPauses] = [pausesIn(before), pausesIn(after)];
  const line = after.line.map((waiter) => {
    const [oldPause, newPause] = [oldPauses.get(waiter.id), newPauses.get(waiter.id) ?? 0];
    if (oldPause !== undefined && oldPause <= newPause) return waiter;
    return { ...waiter, due: Math.max(waiter.due ?? 0, now + (oldPause ?? newPause)) };
  });
  return { ...after, line };
}

/** Ever less of the line, for a record that is too large. The last has only what the order needs. */
export function leanerLines<W extends Waiter>(line: W[]): W[][] {
  const lean = line.map((waiter) => ({ ...waiter, actor: undefined, waitMs: undefined }));
  return [lean, lean.map((waiter) => ({ ...waiter, runUrl: undefined, job: undefined, due: undefined }))];
}
