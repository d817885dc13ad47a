import type { Holder } from "../support/holder.js";
import { defined } from "../support/objects.js";
import type { View } from "./key.js";
import { stillWaiting } from "./line.js";
import type { Hold } from "./state.js";

/** One caller in a key's line. */
export interface Waiter {
  id: string;
  /** Left out of a record that would otherwise be too large. */
  actor?: string;
  since: Date;
  priority: number;
  shared: boolean;
}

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
export function statusOf(key: string, { state, now }: View): LockStatus {
  const waiters = stillWaiting(state, now.earliest).map(({ id, actor, since, priority = 0, shared = false }) =>
    defined({ id, actor, since: new Date(since), priority, shared }),
  );
  return { key, locked: state.holders.length > 0, holders: state.holders.map(holderOf), waiters };
}

/** @internal */
export function holderOf({
  actor,
  message,
  acquiredAt = 0,
  id,
  owner,
  runUrl,
  pullRequest,
  expiresAt,
  fencingToken,
}: Hold): Holder {
  return defined({
    actor,
    message,
    acquiredAt: new Date(acquiredAt),
    id,
    owner,
    runUrl,
    pullRequest,
    expiresAt: expiresAt === undefined ? undefined : new Date(expiresAt),
    fencingToken,
  });
}
