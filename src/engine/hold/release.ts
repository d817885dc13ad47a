// Releasing one hold, by the id of its acquisition.
import type { Who } from "../../ci/caller.js";
import { hasCode, wordedError, type LockError } from "../../support/errors.js";
import type { Operation } from "../../support/operation.js";
import { SECOND } from "../../support/time.js";
import type { Wording } from "../../support/wording.js";
import type { Ledger } from "../commit/ledger.js";
import { fence } from "../record/holds.js";
import type { EndHold } from "../record/kind.js";
import type { State } from "../record/state.js";
import { leave } from "../wait/line.js";
import { takenHere } from "./own-holds.js";

/** If a waiter joined this shortly before the last commit, more are likely to have joined since. */
const STILL_ARRIVING_MS = 3 * SECOND;

/**
 * Returns whether `id` had a hold to end. Afterwards `id` has no hold and no place in line, and none of its writes can
 * land.
 */
export async function releaseById<S extends State>(
  ledger: Ledger<S>,
  id: string,
  end: EndHold<S> | undefined,
  by: Who,
  operation: Operation,
): Promise<boolean> {
  takenHere.delete(id);
  try {
    return await ledger.update(
      operation,
      ({ state }) => {
        const ending = end?.(state, by);
        // If the head does not show the id, either the read is stale or a write is still on its way. A fence deals with
        // both: it fails on a stale head, and once it has landed, that write cannot.
        return { result: ending !== undefined, write: ending ?? leave(state, id, by) ?? fence(state, by) };
      },
      { from: startFor(ledger, id) },
    );
  } catch (error) {
    throw hasCode(error, "OUTCOME_UNKNOWN") ? mayBeHeldError(operation.key, id, error) : error;
  }
}

/**
 * Whether the write that ends `id` should build on the last head seen, which saves a read. If that head has probably
 * moved, it is better to read first, since a read costs less than a lost race.
 */
export function startFor<S extends State>(ledger: Ledger<S>, id: string): "known" | "read" {
  if (!ledger.shows(id)) return "read";
  const { holders, line, at } = ledger.view().state;
  const isShared = holders.slice(1).some((hold) => (ledger.kind.capacityOf?.(hold) ?? 1) > 1);
  // A waiter with no time of arrival has a place kept for it, and has yet to come.
  const areMoreToCome = line.some(({ since }) => since === 0 || since > at - STILL_ARRIVING_MS);
  // A post step has not heard the store's time yet. Without that, it could not tell that the hold's ttl has passed.
  const mayHaveExpired = !ledger.branch.store.now() && holders.some(({ expiresAt }) => expiresAt !== undefined);
  return isShared || areMoreToCome || mayHaveExpired ? "read" : "known";
}

/** For a failed release of a hold that ends with its job or run in any case. The work's result then matters more. */
export function warnOfFailedRelease({ key = "", log }: Operation, error: unknown): void {
  log.warn((words) => `Could not release "${key}", so its hold ends with its job or run. ${words.explain(error)}`);
}

/** `OUTCOME_UNKNOWN`, with the id that the caller has to release. */
export function mayBeHeldError(key: string | undefined, id: string, failure: unknown): LockError {
  const cause = hasCode(failure, "OUTCOME_UNKNOWN") ? failure.cause : failure;
  const wording: Wording = (words) =>
    `"${key ?? ""}" may be held under the id ${id}. Release that id once the store answers again. ${words.explain(cause)}`;
  return wordedError("OUTCOME_UNKNOWN", wording, { key, id, cause });
}
