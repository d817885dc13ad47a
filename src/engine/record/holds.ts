// How a hold begins, lasts and ends, in a record of any kind. Pure functions: state and time in, state out.
import type { Who } from "../../ci/caller.js";
import type { Holder } from "../../support/holder.js";
import { defined } from "../../support/objects.js";
import { SECOND, type StoreTime } from "../../support/time.js";
import type { Waiter } from "../../support/waiter.js";
import type { Ending, Hold, State, Step } from "./state.js";

/** The holds whose job or run GitHub has declared completed: each hold's id, and the time of completion. */
export type Completions = ReadonlyMap<string, number>;

/**
 * How a hold ended, if there is proof that it has. There are two proofs: its ttl has passed even by the earliest time
 * that the store's clock can show, or GitHub has said that its job or run has completed.
 */
export function endingOf(
  { id, expiresAt = Infinity }: Hold,
  now: StoreTime,
  completions: Completions,
): Ending | undefined {
  if (id === undefined) return undefined;
  const completedAt = completions.get(id) ?? Infinity;
  if (completedAt < expiresAt) return { id, by: "run-ended", at: completedAt };
  return expiresAt <= now.earliest ? { id, by: "expiry", at: expiresAt } : undefined;
}

/**
 * Starts a hold's ttl from now. The expiry never moves earlier: if the reply is lost, the holder counts on the old one.
 */
export function withTtl<H extends Hold>(hold: H, ttlMs: number | undefined, now: StoreTime): H {
  return ttlMs === undefined ? hold : { ...hold, expiresAt: Math.max(hold.expiresAt ?? 0, now.latest + ttlMs) };
}

/** A new branch's first fencing token is the time in microseconds. */
export const TOKENS_PER_MS = 1000;

/**
 * Tokens rise by one with each hold. A new branch starts from the present time, which is above the last token of any
 * removed branch of that name. A server's `Date` header is rounded down to the second, so the true time of the reply
 * that showed the new branch is at most a second after `now.earliest`. That cap keeps a slow reply from putting the
 * first token in the future.
 */
export function nextFencingToken({ fencingToken }: State, now: StoreTime): number {
  return (fencingToken ?? Math.min(now.latest, now.earliest + SECOND) * TOKENS_PER_MS) + 1;
}

/** When a commit was made. The server dates it to the second, and the time that its writer noted adds the fraction. */
export function timeOf({ date }: { date: number }, written: number): number {
  return written >= date && written < date + SECOND && date % SECOND === 0 ? written : date;
}

export function findHold<S extends State>({ holders }: S, id: string): S["holders"][number] | undefined {
  return holders.find((hold) => hold.id === id);
}

/** Whether lock-action holds the key. Its unlock fails if the head has moved, so nobody may write until then. */
export function isHeldByAnotherTool({ holders }: State): boolean {
  return holders.some((hold) => hold.id === undefined);
}

export function renew<S extends State>(
  { state, now }: { state: S; now: StoreTime },
  id: string,
  ttlMs: number,
  by: Who,
): Step<S> {
  const holders = state.holders.map((hold) => (hold.id === id ? withTtl(hold, ttlMs, now) : hold));
  return { state: { ...state, holders }, change: { event: "renew", by, id } };
}

export function without<S extends State>(state: S, holds: Hold[]): S {
  return { ...state, holders: state.holders.filter((hold) => !holds.includes(hold)) };
}

/** A commit that changes nothing but the head. A write that was built on an earlier head can then no longer land. */
export function fence<S extends State>(state: S, by: Who): Step<S> {
  return { state, change: { event: "fence", by } };
}

/** The author of a commit that is written on behalf of a hold. */
export function writerOf({ actor, message, runUrl, pullRequest }: Who): Who {
  return { actor, message, runUrl, pullRequest };
}

/** A hold as the public API shows it. */
export function holderOf(hold: Hold): Holder {
  const { actor, message, acquiredAt = 0, id, owner, runUrl, pullRequest, expiresAt, fencingToken } = hold;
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

/** A waiter as the public API shows it. */
export function waiterOf(waiter: State["line"][number]): Waiter {
  const { id, actor, runUrl, since, priority = 0 } = waiter;
  const shared = "shared" in waiter && waiter.shared === true;
  return defined({ id, actor, runUrl, since: new Date(since), priority, shared });
}
