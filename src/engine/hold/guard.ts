// Running some work under a hold: renew in the background, and release however the work ends.
import { WRITES_AN_HOUR } from "../../github/budget.js";
import { formatDuration } from "../../support/duration.js";
import { LockError } from "../../support/errors.js";
import { HOUR, monotonicNow } from "../../support/time.js";
import type { State } from "../record/state.js";
import type { Lease } from "./lease.js";
import { warnOfFailedRelease } from "./release.js";

/** Settles as `work` does, except that it rejects with `LOCK_LOST` if the hold did not last as long as the work. */
export async function guard<S extends State, T>(lease: Lease<S>, work: () => T | Promise<T>): Promise<T> {
  const { key } = lease;
  const done = new AbortController();
  warnOfCostlyRenewals(lease);
  void lease.keepAlive(done.signal);
  let result: T;
  try {
    result = await work();
    lease.signal.throwIfAborted();
  } catch (error) {
    done.abort();
    const lost = lease.signal.aborted ? (lease.signal.reason as LockError) : undefined;
    // The work's failure matters more than a failed release.
    await lease.release().catch((failure: unknown) => {
      lease.ledger.connection.log.warn(
        (words) => `Could not release "${key}" (id ${lease.id}). ${words.explain(failure)}`,
      );
    });
    throw lost && error !== lost ? new LockError("LOCK_LOST", lost.message, { key, cause: error }) : error;
  }
  done.abort();
  await releaseAfterWork(lease);
  return result;
}

/** The release is also the last check of the hold: if there is none to end, someone else has ended it. */
async function releaseAfterWork<S extends State>(lease: Lease<S>): Promise<void> {
  const { key, claim, ledger } = lease;
  const [wasReleasedByWork, deadline] = [lease.isReleasing, monotonicNow() + lease.msLeft];
  const hasEnded = await lease.release().catch((error: unknown) => {
    if (!claim.hold.until || claim.releaseRecordsOutcome) throw error;
    warnOfFailedRelease({ key, log: ledger.connection.log }, error);
    return true;
  });
  // A ttl that runs out during a slow release has still covered the work.
  if (hasEnded || wasReleasedByWork || monotonicNow() >= deadline) return;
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
