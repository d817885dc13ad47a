import { holderOf, waiterOf } from "../engine/record/holds.js";
import { stillWaiting } from "../engine/wait/line.js";
import type { View } from "../engine/record/state.js";
import type { Holder } from "../support/holder.js";
import type { Waiter } from "../support/waiter.js";
import type { LockState } from "./record.js";
import { LOCK } from "./rules.js";

/** A key at one moment. Holds that have ended, and waiters who missed their turn, are left out. */
export interface LockStatus {
  key: string;
  locked: boolean;
  /** Oldest first. */
  holders: Holder[];
  /** In the order in which they will be served. */
  waiters: Waiter[];
  /** Only from `list`: why the key's record cannot be read. Such a key counts as locked. */
  problem?: string;
}

/** @internal */
export function statusOf(key: string, view: View<LockState>): LockStatus {
  const { state } = view;
  const waiters = stillWaiting(LOCK, view).map(waiterOf);
  return { key, locked: state.holders.length > 0, holders: state.holders.map(holderOf), waiters };
}
