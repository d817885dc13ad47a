// Who may hold a key, and what taking and releasing do to it. Pure functions.
import type { Who } from "../ci/caller.js";
import {
  findHold,
  holderOf,
  isHeldByAnotherTool,
  nextFencingToken,
  without,
  writerOf,
} from "../engine/record/holds.js";
import type { Claim, Kind } from "../engine/record/kind.js";
import { AT_ONCE } from "../engine/record/place.js";
import { UNUSED, type Ending, type Hold, type Step } from "../engine/record/state.js";
import { join } from "../engine/wait/line.js";
import { LockError, wordedError } from "../support/errors.js";
import { describeHolders } from "../support/holder.js";
import type { Wording } from "../support/wording.js";
import { recoverCounters } from "./counters.js";
import { decodeRecord, encodeRecord, type LockMode, type LockState } from "./record.js";
import { story } from "./story.js";

export const MAX_HOLDERS = 100;

function capacityOf({ shared, maxHolders }: LockMode): number {
  return shared ? MAX_HOLDERS : (maxHolders ?? 1);
}

/** Holders share a key only if all are shared, or all are exclusive with the same `maxHolders`. */
function hasRoom(holders: LockMode[], mode: LockMode): boolean {
  const isAlike = (held: LockMode): boolean => !held.shared === !mode.shared && capacityOf(held) === capacityOf(mode);
  return holders.length < capacityOf(mode) && holders.every(isAlike);
}

const KEPT_FOR_ORDINAL: Wording = (words) =>
  `it remembers an ordinal${words.advice("forgetOrdinal", (name) => `(${name} removes it all the same)`)}`;

export const LOCK: Kind<LockState> = {
  name: "lock",
  empty: UNUSED,
  repairAdvice: "If nobody is using the key, a forced release repairs it and keeps its history",
  decode: decodeRecord,
  encode: encodeRecord,
  recover: recoverCounters,
  story,
  hasRoom,
  capacityOf,
  reasonToKeep: ({ ordinal }) => (ordinal === undefined ? undefined : KEPT_FOR_ORDINAL),
};

/** The options of an acquisition that are not stored in its hold. */
interface Terms {
  ttlMs: number | undefined;
  priority: number | undefined;
  reentrant: boolean | undefined;
  ordinal: number | undefined;
}

/** The rules by which the engine grants `hold` on `key`. */
export function claimOf(key: string, hold: Hold & LockMode & { id: string }, terms: Terms): Claim<LockState> {
  const { id, actor, shared, maxHolders } = hold;
  const { ttlMs, priority, reentrant, ordinal } = terms;
  const waiter = { id, actor, priority, shared, maxHolders };
  /** A re-entrant caller may add a hold if every present hold has the caller's `owner`. */
  const isReentry = (holders: Hold[]): boolean =>
    reentrant === true && holders.length > 0 && holders.every(({ owner }) => owner === hold.owner);
  return {
    hold,
    waiter,
    ttlMs,
    mayRemoveBranch: true,
    needsFullHistory: ordinal !== undefined,

    refusal({ state }) {
      if (ordinal !== undefined && state.ordinal !== undefined && ordinal < state.ordinal) {
        const message = `Ordinal ${state.ordinal} has held "${key}", so ${ordinal} is out of date. Skip this work, or start a new run.`;
        return new LockError("SUPERSEDED", message, { key });
      }
      const other = state.holders.find((held) => !held.shared && capacityOf(held) !== capacityOf(hold));
      if (shared || !other || isHeldByAnotherTool(state)) return undefined;
      const wording: Wording = (words) =>
        `"${key}" is held with ${words.name("maxHolders")} ${capacityOf(other)}, not ${capacityOf(hold)}. Give every caller the same number.`;
      return wordedError("INVALID_INPUT", wording, { key, option: "maxHolders" });
    },

    hasRoomIn: ({ holders }) => hasRoom(holders, hold) || (isReentry(holders) && holders.length < MAX_HOLDERS),

    placeIn({ state: { holders } }, inLine) {
      return isReentry(holders) && holders.length < MAX_HOLDERS ? { ...inLine, turn: AT_ONCE } : inLine;
    },

    join: ({ state }, joining) => join(state, joining, writerOf(hold)),

    take({ state, now }, entering) {
      const fencingToken = nextFencingToken(state, now);
      const holders = [...state.holders, { ...entering, fencingToken }];
      return {
        state: { ...state, holders, fencingToken, ordinal: ordinal ?? state.ordinal },
        change: { event: "lock", by: writerOf(hold) },
      };
    },

    end: unlockById(id),

    headline: () => ({ taken: `Locked "${key}" (id ${id})` }),
    selfDeadlockAdvice: (words) =>
      words.advice(
        "reentrant",
        (name) => `To enter it again, give both the same ${words.name("owner")}, and set ${name}.`,
      ),

    describe(state, { blockers, ahead }) {
      if (isReentry(state.holders) && state.holders.length >= MAX_HOLDERS) {
        const status = `"${key}" has ${MAX_HOLDERS} holds of the owner "${hold.owner ?? ""}", which is the limit for a key`;
        const selfDeadlockHint: Wording = (words) =>
          `Each re-entrant lock adds a hold. To end them all, unlock the key with ${words.name("owner")}. To have old holds lapse, lock with ${words.name("ttl")}.`;
        return { status, selfDeadlockHint };
      }
      const holders = describeHolders(blockers.map(holderOf));
      return {
        status: `"${key}" ${holders ? `is held by ${holders}` : "is free, but others in line come first"}`,
        progress: `Waiting for "${key}", place ${ahead.length + 1} in line. ${holders ? `Held by ${holders}` : "It is free, and another's turn."}`,
      };
    },
  };
}

export function unlockById(id: string): (state: LockState, by: Who) => Step<LockState> | undefined {
  return (state, by) => {
    const hold = findHold(state, id);
    return hold && unlock(state, [hold], by);
  };
}

export function unlock(state: LockState, holds: Hold[], by: Who): Step<LockState> {
  const ended = holds.map(({ id = "" }): Ending => ({ id, by: "holder" }));
  return { state: without(state, holds), change: { event: "unlock", by, ended } };
}

/** Ends holds on behalf of someone who is not their holder. */
export function forceOut(state: LockState, holds: Hold[], by: Who): Step<LockState> {
  const after = without(state, holds);
  // Older versions read `forced` as "no holder is left". So if some holders remain, the commit names the ended holds.
  const how =
    after.holders.length === 0
      ? { forced: true }
      : { ended: holds.map(({ id = "" }): Ending => ({ id, by: "other" })) };
  return { state: after, change: { event: "unlock", by, ...how } };
}
