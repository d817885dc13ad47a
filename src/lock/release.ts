// Renewing and ending holds on a key.
import { hasCode } from "../support/errors.js";
import type { Log } from "../support/logger.js";
import type { Operation } from "../support/operation.js";
import { messageOf } from "../support/text.js";
import type { Key } from "./key.js";
import { fence, release, renew, type Claim, type Target } from "./rules.js";
import type { Hold, Who } from "./state.js";
import { outcomeUnknown, type Tenure } from "./tenure.js";

/** Answers whether it ended a hold. */
export async function releaseKey(
  key: Key,
  target: Target,
  by: Who,
  operation: Operation,
  removeKey = false,
): Promise<boolean> {
  const id = "id" in target ? target.id : undefined;
  const hasLanded = id !== undefined && key.shows(id);
  let meant: Hold[] | undefined;
  let hasEnded: boolean;
  try {
    hasEnded = await key.update(
      operation,
      by,
      ({ state }) => {
        // Force is meant for those who held the key when it was used, not for whoever does after a long rate limit.
        if (operation.resumedAt === undefined && state.holders.length > 0) meant = state.holders;
        const isMeant = (hold: Hold): boolean =>
          meant?.some((each) => each.id === hold.id && each.acquiredAt === hold.acquiredAt) ?? true;
        if ("force" in target && !state.holders.some(isMeant)) return { result: false, confirm: true };
        // An id that the head does not show may be in a write that is still on its way, or the read may lag.
        // Moving the head defeats the one and exposes the other.
        const step = release(state, target, by) ?? (id === undefined ? undefined : fence(state, by));
        return { result: step?.change.event === "unlock", step, confirm: true };
      },
      { from: hasLanded ? "known" : "read", force: "force" in target },
    );
  } catch (error) {
    throw id !== undefined && hasCode(error, "OUTCOME_UNKNOWN") ? outcomeUnknown(key.name, id, error) : error;
  }
  // With the branch gone, a write that was to create it could land after all.
  if (removeKey && (id === undefined || hasLanded || hasEnded)) await removeIfIdle(key, operation);
  return hasEnded;
}

/** The hold is over either way, so a branch that stays is no failure. */
async function removeIfIdle(key: Key, operation: Operation): Promise<void> {
  const { head } = key.branch;
  try {
    if (!head || (await key.remove(head, operation))) return;
    operation.log.info(`The branch of "${key.name}" is kept: the key is in use, or remembers an ordinal.`);
  } catch (error) {
    operation.log.warn(`The branch of "${key.name}" could not be removed. ${messageOf(error)}`);
  }
}

export function tenureOf(key: Key, { id, ttlMs, by }: Claim, log: Log): Tenure {
  const quietly = { ...by, message: "" };
  return {
    key: key.name,
    id,
    ttlMs,
    branch: key.branch,
    log,
    extend: (operation) =>
      key.update(
        operation,
        quietly,
        ({ state, now }) => {
          const isHeld = state.holders.some((hold) => hold.id === id);
          const step = isHeld && ttlMs !== undefined ? renew(state, id, ttlMs, quietly, now) : undefined;
          return {
            result: (step?.state ?? state).holders.find((hold) => hold.id === id),
            step,
            confirm: !isHeld,
            isUrgent: isHeld,
          };
        },
        { from: ttlMs === undefined ? "read" : "known" },
      ),
    end: (operation, { message = "", removeKey }) => releaseKey(key, { id }, { ...by, message }, operation, removeKey),
  };
}
