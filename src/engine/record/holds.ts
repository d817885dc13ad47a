// How a hold begins, lasts and ends, in a record of any kind. Pure functions: state and time in, state out.
import type { Who } from "../../ci/caller.js";
import type { Holder } from "../../support/holder.js";
import { defined } from "../../support/objects.js";
import { SECOND, type StoreTime } from "../../support/time.js";
import type { Waiter } from "../../support/waiter.js";
import type { Ending, Hold, State, Step } from "./state.js";

/** When each job or run that GitHub has declared over completed, by the id of the hold that is bound to it. */
export type Completions = ReadonlyMap<string, number>;

/** How a hold ended, if it is proved to be over: by the earliest that the store's clock can be, or by GitHub's word. */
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

/** Never earlier than before: the holder may still be counting on the old time if the reply is lost. */
export function extended<H extends Hold>(hold: H, ttlMs: number | undefined, now: StoreTime): H {
  return ttlMs === undefined ? hold : { ...hold, expiresAt: Math.max(hold.expiresAt ?? 0, now.latest + ttlMs) };
}

export const TOKENS_PER_MS = 1000;

/**
 * A new branch counts on from the time in microseconds, and so from above where a removed one stopped. The reply that
 * showed the branch is dated at most a second before it was made, so that is as far ahead as the time need be.
 */
export function nextFencingToken({ fencingToken }: State, now: StoreTime): number {
  return (fencingToken ?? Math.min(now.latest, now.earliest + SECOND) * TOKENS_PER_MS) + 1;
}

/** When a commit was made. Its date is the server's word. The writer's own time only adds the fraction of a second. */
export function timeOf({ date }: { date: number }, written: number): number {
  return written >= date && written < date + SECOND && date % SECOND === 0 ? written : date;
}

export function findHold<S extends State>({ holders }: S, id: string): S["holders"][number] | undefined {
  return holders.find((hold) => hold.id === id);
}

/** lock-action gives up its unlock if the head moves, so nothing is written over its hold. */
export function isHeldByAnotherTool({ holders }: State): boolean {
  return holders.some((hold) => hold.id === undefined);
}

export function renew<S extends State>(
  { state, now }: { state: S; now: StoreTime },
  id: string,
  ttlMs: number,
  by: Who,
): Step<S> {
  const holders = state.holders.map((hold) => (hold.id === id ? extended(hold, ttlMs, now) : hold));
  return { state: { ...state, holders }, change: { event: "renew", by, id } };
}

export function without<S extends State>(state: S, holds: Hold[]): S {
  return { ...state, holders: state.holders.filter((hold) => !holds.includes(hold)) };
}

/** Changes nothing, but moves the head, so that no earlier write can land any more. */
export function fence<S extends State>(state: S, by: Who): Step<S> {
  return { state, change: { event: "fence", by } };
}

/** A hold as callers see it. */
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

/** A waiter as callers see it. */
export function waiterOf(waiter: State["line"][number]): Waiter {
  const { id, actor, runUrl, since, priority = 0 } = waiter;
  const shared = "shared" in waiter && waiter.shared === true;
  return defined({ id, actor, runUrl, since: new Date(since), priority, shared });
}
