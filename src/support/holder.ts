import { excerpt } from "./text.js";
import { formatTime } from "./time.js";

/** One acquisition that holds a key. */
export interface Holder {
  /** The login that took the lock. It confers nothing: a hold belongs to its `id`. */
  actor: string;
  /** Why it was taken. Where several hold a key, all but the newest show an excerpt. */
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

/** Such as `ada since 2026-05-01T10:00:00Z (https://…): v1.4`. */
export function describeHolders(holders: Holder[]): string {
  const described = holders.slice(0, 3).map(({ actor, owner, acquiredAt, runUrl, message }) => {
    const who = owner === undefined || owner === actor ? actor : `${actor} for ${owner}`;
    return `${who} since ${formatTime(acquiredAt)}${runUrl ? ` (${runUrl})` : ""}${message && `: ${excerpt(message, 120)}`}`;
  });
  if (holders.length > 3) described.push(`${holders.length - 3} more`);
  return described.join("; ");
}
