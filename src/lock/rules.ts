// What each request does to a key. Pure functions: state, request and time in, state out.
import { SECOND, type StoreTime } from "../support/time.js";
import { busyMs, capacityOf, hasOpened, placeOf, turnOf, withDueTimes } from "./line.js";
import {
  isHeldByLockAction,
  MAX_HOLDERS,
  type Change,
  type Ending,
  type Hold,
  type InLine,
  type LockState,
  type Who,
} from "./state.js";

/** How often the first waiter asks GitHub whether a holder's job is over. */
export const ASK_INTERVAL_MS = 10 * SECOND;

export interface Step {
  state: LockState;
  change: Change;
}

/** A request for the key. */
export interface Claim extends Pick<Hold, "owner" | "until">, Omit<InLine, "actor" | "waitMs" | "due"> {
  by: Who;
  ttlMs?: number | undefined;
  reentrant?: boolean | undefined;
  ordinal?: number | undefined;
}

export type Verdict =
  | { kind: "enter"; passed: number }
  /** `turnAt` is when those ahead will have missed their turn, if they have room and stay away. */
  | { kind: "wait"; turnAt?: number | undefined }
  | { kind: "superseded"; ordinal: number }
  | { kind: "other-capacity"; maxHolders: number };

/**
 * How a hold ended, if it is proved to be over: by the earliest that the store's clock can be,
 * or by `completions`, which has GitHub's word on its job.
 */
export function endingOf(
  { id, expiresAt = Infinity }: Hold,
  now: StoreTime,
  completions: ReadonlyMap<string, number>,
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

/** A new branch counts on from the time in microseconds, and so from above where a removed one stopped. */
export function nextFencingToken(last: number | undefined, now: StoreTime): number {
  return (last ?? now.latest * 1000) + 1;
}

export function dropEnded(
  state: LockState,
  now: StoreTime,
  completions: ReadonlyMap<string, number>,
): { state: LockState; ended: Ending[] } {
  const ended = state.holders.flatMap((hold) => endingOf(hold, now, completions) ?? []);
  if (ended.length === 0) return { state, ended };
  const live = { ...state, holders: state.holders.filter((hold) => !ended.some(({ id }) => id === hold.id)) };
  // A waiter learns of an expiry at once, but of a job's end only when it next asks.
  const knownAt = ended.map(({ by, at = 0 }) => Math.min(now.earliest, by === "expiry" ? at : at + ASK_INTERVAL_MS));
  if (hasOpened(state, live)) live.openSince = Math.max(state.openSince ?? 0, ...knownAt);
  return { state: live, ended };
}

export function judge(state: LockState, claim: Claim, now: StoreTime, notBefore?: number): Verdict {
  const { holders, ordinal = -Infinity } = state;
  if (claim.ordinal !== undefined && claim.ordinal < ordinal) return { kind: "superseded", ordinal };
  if (isHeldByLockAction(state)) return { kind: "wait" };
  const other = claim.shared
    ? undefined
    : holders.find((hold) => !hold.shared && capacityOf(hold) !== capacityOf(claim));
  if (other) return { kind: "other-capacity", maxHolders: capacityOf(other) };
  const isOwnKey = claim.reentrant && holders.length > 0 && holders.every(({ owner }) => owner === claim.owner);
  if (isOwnKey && holders.length < MAX_HOLDERS) return { kind: "enter", passed: 0 };
  const turn = turnOf(state, claim, notBefore);
  return turn && turn.at <= now.earliest ? { kind: "enter", passed: turn.passed } : { kind: "wait", turnAt: turn?.at };
}

export function enter(state: LockState, claim: Claim, passed: number, now: StoreTime, waitedMs: number): Step {
  const { id, by, owner, shared, maxHolders, until, ttlMs, ordinal } = claim;
  const fencingToken = nextFencingToken(state.fencingToken, now);
  return {
    state: {
      ...state,
      holders: [...state.holders, extended({ id, ...by, owner, shared, maxHolders, until, fencingToken }, ttlMs, now)],
      line: state.line.slice(passed).filter((waiter) => waiter.id !== id),
      fencingToken,
      ordinal: ordinal ?? state.ordinal,
      takenAt: now.earliest,
      recentMs:
        state.line.length > 0 ? [busyMs(state, now.earliest), ...(state.recentMs ?? [])].slice(0, 2) : undefined,
    },
    change: { event: "lock", by, id, waitedMs },
  };
}

/** `givesUpAt` is on the store's clock, and allows for the waiter's last look. */
export function join(state: LockState, claim: Claim, givesUpAt: number): Step {
  const { id, by, since, priority, shared, maxHolders } = claim;
  const waitMs = Math.ceil(givesUpAt - since);
  const waiter = {
    id,
    actor: by.actor,
    since,
    waitMs: Number.isSafeInteger(waitMs) ? waitMs : undefined,
    priority,
    shared,
    maxHolders,
  };
  const line = state.line.toSpliced(placeOf(state.line, claim), 0, waiter);
  return { state: { ...state, line }, change: { event: "wait", by, id } };
}

export function renew(state: LockState, id: string, ttlMs: number, by: Who, now: StoreTime): Step {
  const holders = state.holders.map((hold) => (hold.id === id ? extended(hold, ttlMs, now) : hold));
  return { state: { ...state, holders }, change: { event: "renew", by, id } };
}

/** Which holds a release ends. */
export type Target = { id: string } | { owner: string } | { force: true };

/** Undefined if there is nothing to end. An id also names a place in line. */
export function release(state: LockState, target: Target, by: Who): Step | undefined {
  if ("force" in target) {
    return state.holders.length > 0 ? forceOpen(state, by) : undefined;
  }
  const named = (hold: Hold): boolean => ("id" in target ? hold.id === target.id : hold.owner === target.owner);
  const ended = state.holders.filter(named).map(({ id = "" }): Ending => ({ id, by: "holder" }));
  if (ended.length > 0) {
    return {
      state: { ...state, holders: state.holders.filter((hold) => !named(hold)) },
      change: { event: "unlock", by, ended },
    };
  }
  if (!("id" in target) || !state.line.some(({ id }) => id === target.id)) return undefined;
  return {
    state: { ...state, line: state.line.filter(({ id }) => id !== target.id) },
    change: { event: "leave", by, id: target.id },
  };
}

function forceOpen(state: LockState, by: Who): Step {
  return { state: { ...state, holders: [] }, change: { event: "unlock", by, forced: true } };
}

/** Changes nothing, but moves the head, so that no earlier write can land any more. */
export function fence(state: LockState, by: Who): Step {
  return { state, change: { event: "fence", by } };
}

/** What every write does besides its own step: it records the holds found ended, and keeps the line's times. */
export function complete(before: LockState, ended: Ending[], { state, change }: Step, now: StoreTime): Step {
  const allEnded = [...ended, ...(change.ended ?? [])];
  const after = {
    ...state,
    at: Math.max(before.at + 1, now.earliest),
    openSince: hasOpened(before, state) ? undefined : state.openSince,
  };
  return {
    state: { ...after, line: withDueTimes(before, after, now.earliest) },
    change: {
      ...change,
      event: change.event === "fence" && ended.length > 0 ? "expire" : change.event,
      ended: allEnded.length > 0 ? allEnded : undefined,
    },
  };
}
