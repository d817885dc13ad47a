// Running some work under a hold: renew in the background, record the outcome, and release however the work ends.
import { WRITES_AN_HOUR } from "../../github/budget.js";
import { formatDuration } from "../../support/duration.js";
import { LockError } from "../../support/errors.js";
import { HOUR, monotonicNow } from "../../support/time.js";
import type { State } from "../record/state.js";
import type { Lease, Lock } from "./lease.js";
import { findLoss } from "./loss.js";
import { outcomeOf, wasLostAfterWork, type Outcome } from "./outcome.js";
import { warnOfFailedRelease } from "./release.js";

export interface Guarding {
  /** Aborts when someone tells the work to stop. */
  stop?: AbortSignal | undefined;
  /** Records the work's outcome, while the hold is still kept alive. `endedAt` is a monotonic time. */
  record?: (work: { outcome: Outcome; endedAt: number; error?: unknown }) => Promise<void> | void;
}

/** Settles as `work` does, except that it rejects with `LOCK_LOST` if the hold did not last as long as the work. */
export async function guard<S extends State, T>(
  lease: Lease<S>,
  work: () => T | Promise<T>,
  { stop, record }: Guarding = {},
): Promise<T> {
  const [{ key, id }, { log }] = [lease, lease.ledger.connection];
  const done = new AbortController();
  warnOfCostlyRenewals(lease);
  void lease.keepAlive(done.signal);

  const [ended] = await Promise.allSettled([(async (): Promise<T> => work())()]);
  const [endedAt, hasThrown, wasLost] = [monotonicNow(), ended.status === "rejected", lease.signal.aborted];
  const outcome = outcomeOf({ hasThrown, wasStopped: stop?.aborted ?? false, wasLost });
  let result = wasLost ? asLost(lease, ended) : ended;

  try {
    await record?.({ outcome, endedAt, error: ended.status === "rejected" ? ended.reason : undefined });
  } catch (reason) {
    // The first failure is the one that is thrown, here and below.
    if (result.status === "fulfilled") result = { status: "rejected", reason };
    else log.warn((words) => `Could not record how the work on "${key}" ended. ${words.explain(reason)}`);
  }

  done.abort();
  if (result.status === "fulfilled") {
    await releaseAfterWork(lease, endedAt);
    return result.value;
  }
  await lease.release().catch((failure: unknown) => {
    log.warn((words) => `Could not release "${key}" (id ${id}). ${words.explain(failure)}`);
  });
  throw result.reason;
}

/** The failure of work whose hold was lost. If the work threw an error of its own, that becomes the cause. */
function asLost({ key, signal }: Lock, ended: PromiseSettledResult<unknown>): PromiseRejectedResult {
  const lost = signal.reason as LockError;
  const cause: unknown = ended.status === "rejected" ? ended.reason : lost;
  return { status: "rejected", reason: cause === lost ? lost : new LockError(lost.code, lost.message, { key, cause }) };
}

/** The release is also the last check of the hold. If there is none to end, it may have ended before the work did. */
async function releaseAfterWork<S extends State>(lease: Lease<S>, endedAt: number): Promise<void> {
  const { key, id, claim, ledger, isReleasing: wasReleasedByWork } = lease;
  const [operation, deadline] = [{ ...ledger.operation(), key }, monotonicNow() + lease.msLeft];
  const hasEnded = await lease.release().catch((error: unknown) => {
    if (!claim.hold.until || claim.releaseRecordsOutcome) throw error;
    warnOfFailedRelease(operation, error);
    return true;
  });
  if (hasEnded || wasReleasedByWork) return;
  // The hold outlasted the work if the history dates its loss later. With no history, that is assumed only if the
  // lease's deadline has passed during the release.
  const loss = await findLoss(ledger, id, operation);
  if (loss ? wasLostAfterWork(ledger, loss, endedAt) : monotonicNow() >= deadline) return;
  const message = `The hold on "${key}" ended before the work did, so another may have held it meanwhile. Check what the work changed.`;
  throw new LockError("LOCK_LOST", message, { key });
}

/** Each renewal is a write. Once the hour's writes are used up, every hold that needs renewing is lost. */
function warnOfCostlyRenewals<S extends State>({ key, claim: { ttlMs }, ledger, renewalPauseMs }: Lease<S>): void {
  const { store, log } = ledger.connection;
  if (ttlMs === undefined || !store.budget.isLimited) return;
  const holders = ledger.view().state.holders.filter(({ expiresAt }) => expiresAt !== undefined).length;
  const writes = Math.round((holders * HOUR) / renewalPauseMs);
  if (writes <= WRITES_AN_HOUR) return;
  const who = holders > 1 ? `the ${holders} holds on "${key}"` : `"${key}"`;
  log.warn(
    (words) =>
      `Renewing ${who} at a ttl of ${formatDuration(ttlMs)} takes about ${writes} writes an hour, and GitHub allows ${WRITES_AN_HOUR}. So the hold will be lost if the work takes long.${words.advice("ttl", (name) => `Give a longer ${name}.`)}`,
  );
}
