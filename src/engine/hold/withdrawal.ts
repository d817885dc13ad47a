// Undoing an acquisition that has failed or was cancelled, or that has got another key of its pool.
import { hasCode } from "../../support/errors.js";
import type { Operation } from "../../support/operation.js";
import { sleep } from "../../support/time.js";
import type { Ledger, Ruling } from "../commit/ledger.js";
import { writerOf } from "../record/holds.js";
import type { Claim } from "../record/kind.js";
import type { State, View, Waiter } from "../record/state.js";
import { leave, served } from "../wait/line.js";
import type { PollingPolicy } from "../wait/policy.js";
import { mayBeHeldError, releaseById } from "./release.js";

/**
 * Ends the claim's hold or its place in line, and makes sure that no write of it can land later. Returns whether that
 * worked. If it did not and the claim `mayHold`, it throws `OUTCOME_UNKNOWN` with the id to release.
 *
 * If the clean-up spends its time on lost races, the release goes on as the operation `afterRaces`, where one is given.
 */
export async function takeBack<S extends State>(
  ledger: Ledger<S>,
  { hold, end, key = ledger.name }: Claim<S>,
  mayHold: boolean,
  cause: unknown,
  cleanup: Operation,
  afterRaces?: Operation,
): Promise<boolean> {
  const release = (operation: Operation): Promise<boolean> =>
    releaseById(ledger, hold.id, end, { ...writerOf(hold), message: "" }, { ...operation, key });
  try {
    await release(cleanup).catch((error: unknown) => {
      if (!afterRaces || !hasCode(error, "LOCK_TIMEOUT")) throw error;
      return release(afterRaces);
    });
    return true;
  } catch {
    // A place in line that is left behind does little harm, since it is passed over.
    if (!mayHold) return false;
    const error = mayBeHeldError(key, hold.id, cause);
    // A call on several keys can throw only one such error, so each is logged too.
    cleanup.log.warn((words) => words.explain(error));
    throw error;
  }
}

/**
 * Takes a waiter out of the line, as far as the policy finds that worth the writes. False if a post step should try
 * again.
 */
export async function leaveLine<S extends State>(
  ledger: Ledger<S>,
  { hold }: Claim<S>,
  policy: PollingPolicy,
  cleanup: Operation,
): Promise<boolean> {
  try {
    const { delayMs, tries } = policy.leaving(ledger.view().state.line, hold.id);
    if (tries === 0) return true;
    if (delayMs > 0) await sleep(delayMs);
    let tried = 0;
    return await ledger.update(cleanup, ({ state }) => {
      const write = ++tried > tries ? undefined : leave(state, hold.id, { ...writerOf(hold), message: "" });
      return { result: true, write, mayLag: true };
    });
  } catch {
    return false;
  }
}

/** Takes a waiter out of a pool's line once it has another key, together with the waiters whom it `passed` over. */
export async function leaveLineServed<S extends State>(
  ledger: Ledger<S>,
  { hold }: Claim<S>,
  passed: Waiter[],
  cleanup: Operation,
): Promise<void> {
  const rule = (view: View<S>): Ruling<S, undefined> => {
    const state = { ...view.state, ...served(ledger.kind, view, hold.id, passed) };
    const change = { event: "leave", by: writerOf(hold), id: hold.id };
    // Those behind wait for this write, and the next key that is freed may bring one more like it.
    return { result: undefined, write: { state, change }, priorityWriters: 2 };
  };
  // If the write fails, the caller still has the key that it came for, and its place is passed over.
  if (ledger.shows(hold.id)) await ledger.update(cleanup, rule, { from: "known" }).catch(() => undefined);
}
