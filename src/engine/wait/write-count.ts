// GitHub allows a repository 500 writes an hour, lost races included, and tells nobody how many are left. So a record
// with a line counts the writes that are spent on it, by the minute. Waiters stop short of the limit, and leave the
// reserve to releases and renewals.
import { RESERVE, WRITES_AN_HOUR } from "../../github/budget.js";
import { HOUR, MINUTE, SECOND } from "../../support/time.js";
import type { State } from "../record/state.js";

/**
 * Adds `count` writes to the record's count, and drops those of over an hour ago. A key is the epoch second that ends a
 * minute.
 */
export function withWrites({ writes = {} }: State, count: number, now: number): State["writes"] {
  const recent = Object.entries(writes).filter(([end]) => Number(end) * SECOND > now - HOUR);
  const end = (Math.ceil(now / MINUTE) * MINUTE) / SECOND;
  return { ...Object.fromEntries(recent), [end]: (writes[end] ?? 0) + count };
}

/** How many writes were counted in the minutes that end after `since`. */
export function writesSince({ writes = {} }: State, since: number): number {
  return Object.entries(writes).reduce((sum, [end, count]) => sum + (Number(end) * SECOND > since ? count : 0), 0);
}

/** When waiters may write, with `promised` writes set aside: now, or once enough old writes no longer count. */
export function writableAt(state: State, now: number, promised = 0): number {
  const isUsedUp = (at: number): boolean => writesSince(state, at - HOUR) + promised >= WRITES_AN_HOUR * (1 - RESERVE);
  let at = now;
  while (at < now + HOUR && isUsedUp(at)) at = (Math.floor(at / MINUTE) + 1) * MINUTE;
  return at;
}
