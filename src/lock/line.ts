// The line decides order, never safety. Pure functions of the state and the time.
import { SECOND } from "../support/time.js";
import { MAX_HOLDERS, type InLine, type LockState, type Mode } from "./state.js";

/** How long the first waiter has to claim a key that has room for it, once it is due to have looked. */
const GRACE_MS = 10 * SECOND;
/** Between the turns of waiters who may each pass over those ahead: time for one to claim before the next. */
const STAGGER_MS = 5 * SECOND;
export const FRONT_PAUSE_MS = 700;
/** However slowly the line has moved, a waiter reckons with no more than this for each turn before its own. */
export const LONGEST_TURN_MS = 20 * SECOND;
/** A turn is reckoned as a hold and a hand-over. */
const HAND_OVER_MS = 400;
const UNKNOWN_PACE_MS = SECOND;
/** Up to this many that can hold the key together count as one turn. */
const LARGEST_BATCH = 4;

/** Whether `mode` can enter beside `holders`. This alone is what keeps holders apart. */
function hasRoom(holders: Mode[], mode: Mode): boolean {
  const capacity = capacityOf(mode);
  return (
    holders.length < capacity && holders.every((held) => !held.shared === !mode.shared && capacityOf(held) === capacity)
  );
}

export function capacityOf({ shared, maxHolders }: Mode): number {
  return shared ? MAX_HOLDERS : (maxHolders ?? 1);
}

/** How many stand ahead of `waiter`, or would if it joined now. */
export function placeOf(line: InLine[], waiter: InLine): number {
  const joined = line.findIndex(({ id }) => id === waiter.id);
  if (joined >= 0) return joined;
  const priority = waiter.priority ?? 0;
  const behind = line.findIndex((other) => {
    const otherPriority = other.priority ?? 0;
    return otherPriority < priority || (otherPriority === priority && other.since > waiter.since);
  });
  return behind >= 0 ? behind : line.length;
}

/** For how long the key had no room after it was last taken. Time lost to a sleeping waiter does not count. */
export function busyMs({ holders, line: [first], takenAt, openSince }: LockState, now: number): number {
  const until = first && hasRoom(holders, first) ? (openSince ?? now) : now;
  return Math.max(0, until - (takenAt ?? until));
}

/**
 * The longest pause between looks at each place, and at the place after the last: most of the time
 * until its turn. Every client computes the same, so all know how long a silent waiter may be asleep.
 */
export function longestPauses(state: LockState, now: number): number[] {
  // One long hold does not make a slow line, and looks at an unchanged key are free: so it counts for little.
  const paceMs = Math.min(...(state.recentMs ?? [UNKNOWN_PACE_MS]));
  const turnMs = Math.max(paceMs, busyMs(state, now) / 30) + HAND_OVER_MS;
  let turns = 0;
  const pause = (): number => Math.max(FRONT_PAUSE_MS, turns * Math.min(turnMs, turns * 3 * SECOND, LONGEST_TURN_MS));
  const pauses = [pause()];
  for (const waiter of state.line) {
    turns += 1 / Math.min(capacityOf(waiter), LARGEST_BATCH);
    pauses.push(pause());
  }
  return pauses.map(Math.ceil);
}

/**
 * When each waiter may be passed over, for those at the front who have room and do not come.
 * `notBefore` restarts the count for a caller that was rate-limited, as the others probably were too.
 */
function lapseTimes(state: LockState, notBefore = 0): number[] {
  const openSince = Math.max(state.openSince ?? state.at, notBefore);
  const pauses = longestPauses(state, openSince);
  const times: number[] = [];
  for (const [place, waiter] of state.line.entries()) {
    if (!hasRoom(state.holders, waiter)) break;
    const hasLookedBy = Math.max(waiter.due ?? 0, openSince + (pauses[place] ?? 0));
    times.push(Math.max(hasLookedBy + GRACE_MS, (times.at(-1) ?? 0) + STAGGER_MS));
  }
  return times;
}

/** When `waiter` may enter if nothing changes, and how many it then passes over. Undefined if only a change helps. */
export function turnOf(
  state: LockState,
  waiter: InLine,
  notBefore?: number,
): { at: number; passed: number } | undefined {
  if (!hasRoom(state.holders, waiter)) return undefined;
  const ahead = state.line.slice(0, placeOf(state.line, waiter));
  // It need not pass over those who can enter beside it.
  let passed = ahead.length;
  while (passed > 0 && hasRoom([...state.holders, ...ahead.slice(passed - 1)], waiter)) passed--;
  const at = passed === 0 ? 0 : lapseTimes(state, notBefore)[passed - 1];
  return at === undefined ? undefined : { at, passed };
}

/** The waiters who have not missed their turn. */
export function stillWaiting(state: LockState, now: number): InLine[] {
  return state.line.slice(lapseTimes(state).filter((time) => time <= now).length);
}

/** Without the waiters whose wait is over. One that was killed, or lost its race to leave, then holds nobody up. */
export function withoutTimedOut(state: LockState, now: number): LockState {
  const endOf = ({ since, waitMs = Infinity }: InLine): number => since + waitMs;
  const ends = state.line.map(endOf).filter((end) => end <= now);
  if (ends.length === 0) return state;
  const after = { ...state, line: state.line.filter((waiter) => endOf(waiter) > now) };
  return { ...after, line: withDueTimes(state, after, Math.max(...ends)) };
}

/** Whether a waiter has room in `after` that it lacked in `before`. Its grace counts from that moment. */
export function hasOpened(before: LockState, after: LockState): boolean {
  return after.line.some((waiter) => hasRoom(after.holders, waiter) && !hasRoom(before.holders, waiter));
}

/** A waiter that moves up may be in the middle of the long pause of its old place. This records until when. */
export function withDueTimes(before: LockState, after: LockState, now: number): InLine[] {
  const [oldPauses, newPauses] = [longestPauses(before, now), longestPauses(after, now)];
  const oldPauseOf = new Map(before.line.map(({ id }, place) => [id, oldPauses[place] ?? 0]));
  return after.line.map((waiter, place) => {
    const [oldPause, newPause] = [oldPauseOf.get(waiter.id), newPauses[place] ?? 0];
    if (oldPause !== undefined && oldPause <= newPause) return waiter;
    return { ...waiter, due: Math.max(waiter.due ?? 0, now + (oldPause ?? newPause)) };
  });
}
