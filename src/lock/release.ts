import type { Operation } from "../support/operation.js";
import { messageOf } from "../support/text.js";
import { hasCode, LockError } from "../support/errors.js";
import type { Log } from "../support/logger.js";
import { monotonicNow, SECOND } from "../support/time.js";
import type { Key } from "./key.js";
import { fence, release, type Claim, type Target } from "./rules.js";
import type { Who } from "./state.js";

/** The runner allows a cancelled step 7.5 seconds. */
const WITHDRAWAL_MS = 4 * SECOND;

/** Answers whether it ended a hold. */
export async function releaseKey(
  key: Key,
  target: Target,
  by: Who,
  operation: Operation,
  removeKey = false,
): Promise<boolean> {
  const id = "id" in target ? target.id : undefined;
  let hasEnded: boolean;
  try {
    hasEnded = await key.update(
      operation,
      by,
      ({ state }) => {
        // An id that the head does not show may be in a write that is still on its way, or the read may lag.
        // Moving the head defeats the one and exposes the other.
        const step = release(state, target, by) ?? (id === undefined ? undefined : fence(state, by));
        return { result: step?.change.event === "unlock", step, confirm: true };
      },
      { from: id !== undefined && shows(key, id) ? "known" : "read", force: "force" in target },
    );
  } catch (error) {
    if (id === undefined || !hasCode(error, "OUTCOME_UNKNOWN")) throw error;
    throw outcomeUnknown(key.name, id, error.cause);
  }
  if (removeKey) {
    // The hold is over either way, so a branch that stays is no failure.
    const kept = (why: string): void => operation.log.warn(`The branch of "${key.name}" is kept. ${why}`);
    try {
      if (key.branch.head && !(await key.remove(key.branch.head, operation)))
        kept("The key is in use, or remembers an ordinal.");
    } catch (error) {
      kept(messageOf(error));
    }
  }
  return hasEnded;
}

/**
 * Takes back an acquisition that failed, in time of its own, since the call's may be up or cancelled.
 * Answers whether nothing is left. Throws `OUTCOME_UNKNOWN` if the key may be left held.
 */
export async function withdraw(
  key: Key,
  { id, by }: Claim,
  log: Log,
  mayHold: boolean,
  cause: unknown,
): Promise<boolean> {
  const operation = { key: key.name, log, deadline: monotonicNow() + (mayHold ? WITHDRAWAL_MS : SECOND) };
  try {
    await releaseKey(key, { id }, { ...by, message: "" }, operation);
    return true;
  } catch {
    // A place in line that nobody claims is passed over.
    if (!mayHold) return false;
    const error = outcomeUnknown(key.name, id, cause);
    // A call on several keys can throw only one of these.
    log.warn(error.message);
    throw error;
  }
}

/** Whether the newest head seen has this acquisition, so that a write can build on it with no read. */
export function shows(key: Key, id: string): boolean {
  const record = key.branch.head && key.recordOf(key.branch.head);
  return (
    record?.kind === "branch-lock" && [...record.state.holders, ...record.state.line].some((entry) => entry.id === id)
  );
}

function outcomeUnknown(key: string, id: string, cause: unknown): LockError {
  const message = `"${key}" may be held under the id ${id}. Release that id once the store answers again. ${messageOf(cause)}`;
  return new LockError("OUTCOME_UNKNOWN", message, { key, id, cause });
}
