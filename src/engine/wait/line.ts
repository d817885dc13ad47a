// The line of waiters: by priority, and then in order of arrival. It decides who is next, and has no part in keeping
// holders apart. Pure functions of the state and the time.
import type { Who } from "../../ci/caller.js";
import { groupBy } from "../../support/objects.js";
import type { CapacityRules, Place } from "../record/place.js";
import type { State, Step, View, Waiter } from "../record/state.js";
import { graceEnds } from "./grace.js";
import { busyMs } from "./sleep.js";

/** How many turns' lengths a record remembers. The format allows no more. */
const RECENT_TURNS = 8;

/**
 * Where `waiter` stands, whether or not it has joined. The grace of those ahead starts no earlier than `graceStart`.
 */
export function placeOf(rules: CapacityRules, whole: State, waiter: Waiter, graceStart?: number): Place {
  const state = linesOf(rules, whole).get(rules.lineOf?.(whole.holders, waiter) ?? "") ?? { ...whole, line: [] };
  const { holders, line } = state;
  const ahead = line.slice(0, indexIn(line, waiter));
  const own = line[ahead.length]?.id === waiter.id ? line[ahead.length] : undefined;
  const place = { blockers: holders, ahead, own, isInLine: own !== undefined };
  if (!rules.hasRoom(holders, waiter)) return place;

  // Waiters just ahead who could hold beside this one do not block it. It has to pass over only those before them.
  let toPass = ahead.length;
  while (toPass > 0 && rules.hasRoom([...holders, ...ahead.slice(toPass - 1)], waiter)) toPass--;
  const at = toPass === 0 ? 0 : graceEnds(rules, state, graceStart)[toPass - 1];
  return at === undefined ? place : { ...place, turn: { at, passed: ahead.slice(0, toPass) } };
}

/** Whether the caller's turn has come. */
export function hasTurnCome({ turn }: Place, { now }: View<State>): boolean {
  return turn !== undefined && turn.at <= now.earliest;
}

export function join<S extends State>(state: S, waiter: Waiter, by: Who): Step<S> {
  const line = state.line.toSpliced(indexIn(state.line, waiter), 0, waiter);
  return { state: { ...state, line }, change: { event: "wait", by, id: waiter.id } };
}

/** Undefined if `id` is not in the line. */
export function leave<S extends State>(state: S, id: string, by: Who): Step<S> | undefined {
  const line = state.line.filter((waiter) => waiter.id !== id);
  if (line.length === state.line.length) return undefined;
  return { state: { ...state, line }, change: { event: "leave", by, id } };
}

/**
 * The line once `id` has taken its turn: without it and those whom it passed over, and with the last turn's length
 * noted.
 */
export function served<S extends State>(
  rules: CapacityRules,
  { state, now }: View<S>,
  id: string,
  passed: Waiter[],
): Pick<S, "line" | "takenAt" | "recentMs"> {
  const recentMs = [busyMs(rules, state, now.earliest), ...(state.recentMs ?? [])].slice(0, RECENT_TURNS);
  return {
    line: state.line.filter((waiter) => waiter.id !== id && !passed.some((each) => each.id === waiter.id)),
    takenAt: now.earliest,
    recentMs: state.line.length > 0 && state.takenAt !== undefined ? recentMs : undefined,
  };
}

/** The waiters whose grace period has not run out. */
export function stillWaiting<S extends State>(rules: CapacityRules, { state, now }: View<S>): S["line"] {
  const late = [...linesOf(rules, state).values()].flatMap((each) =>
    each.line.slice(0, graceEnds(rules, each).filter((end) => end <= now.earliest).length),
  );
  return state.line.filter((waiter) => !late.includes(waiter));
}

/** A record may have several lines. This gives the state once for each, with only the waiters of that line. */
export function linesOf(rules: CapacityRules, state: State): Map<string, State> {
  const lines = groupBy(state.line, (waiter) => rules.lineOf?.(state.holders, waiter) ?? "");
  return new Map([...lines].map(([name, line]) => [name, { ...state, line }]));
}

/**
 * Ever shorter forms of a line, for a record that would be too large. The last has only what the order needs. `waitMs`
 * stays as long as `due` does, since it is what ends a dead waiter's place before that time.
 */
export function leanerLines<W extends Waiter>(line: W[]): W[][] {
  const lean = line.map((waiter) => ({ ...waiter, actor: undefined }));
  const leftOut = { runUrl: undefined, job: undefined, waitMs: undefined, due: undefined };
  return [lean, lean.map((waiter) => ({ ...waiter, ...leftOut }))];
}

/** How many waiters stand ahead of `waiter`, or would if it joined now. */
function indexIn(line: Waiter[], waiter: Waiter): number {
  const joined = line.findIndex(({ id }) => id === waiter.id);
  if (joined >= 0) return joined;
  const priority = waiter.priority ?? 0;
  const firstBehind = line.findIndex((other) => {
    const otherPriority = other.priority ?? 0;
    return otherPriority < priority || (otherPriority === priority && other.since > waiter.since);
  });
  return firstBehind >= 0 ? firstBehind : line.length;
}
