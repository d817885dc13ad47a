import { excerpt } from "./text.js";
import { formatTime } from "./time.js";

/** One acquisition that holds a key. */
export interface Holder {
  /** The login that took the lock. It is only for display: a hold belongs to its `id`, not to a login. */
  actor: string;
  /** Why the lock was taken. If a key has several holders, only the newest has its full message. */
  message: string;
  acquiredAt: Date;
  /** Absent for a hold that lock-action took. */
  id?: string;
  owner?: string;
  runUrl?: string;
  pullRequest?: number;
  /** When the hold ends unless it is renewed, by the store's clock. */
  expiresAt?: Date;
  fencingToken?: number;
}

/** A message names this many holders and counts the rest, so that it stays readable as one log line. */
const MAX_HOLDERS_SHOWN = 3;

/** The holders for a message, such as `ada since 2026-05-01T10:00:00Z (https://…): v1.4`. */
export function describeHolders(holders: Holder[]): string {
  const described = holders.slice(0, MAX_HOLDERS_SHOWN).map(({ actor, owner, acquiredAt, runUrl, message }) => {
    const who = owner === undefined || owner === actor ? actor : `${actor} for ${owner}`;
    return `${who} since ${formatTime(acquiredAt)}${runUrl ? ` (${runUrl})` : ""}${message && `: ${excerpt(message, 120)}`}`;
  });
  if (holders.length > MAX_HOLDERS_SHOWN) described.push(`${holders.length - MAX_HOLDERS_SHOWN} more`);
  return described.join("; ");
}
