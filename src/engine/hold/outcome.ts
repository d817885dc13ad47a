// How the work under a hold ended. Others act on what is recorded of that: a job is dropped, or a commit is promoted.
// So every kind and every surface gets its answer here, by one rule. Work succeeded only if it ran to its end, nobody
// told it to stop, and its hold lasted that long.
import type { Log } from "../../support/logger.js";
import type { Operation } from "../../support/operation.js";
import { MINUTE, monotonicNow, SECOND } from "../../support/time.js";
import type { Ledger } from "../commit/ledger.js";
import type { Loss } from "../notices/loss.js";
import { findHold } from "../record/holds.js";
import type { State } from "../record/state.js";
import { searchForLoss } from "./loss.js";

export type Outcome = "succeeded" | "failed" | "stopped" | "lost" | "unknown";

/**
 * The operation for a write that records an outcome. If that write is lost, a job runs twice, a turn counts as failed,
 * or the old commit stays promotable. So it retries an outage for longer than other writes do.
 */
export function recording(operation: Operation): Operation {
  return { ...operation, retryMs: MINUTE };
}

/** The outcome of work that ran in this process. Work that is cut short may well return, or exit with 0. */
export function outcomeOf(work: { hasThrown: boolean; wasStopped: boolean; wasLost: boolean }): Outcome {
  if (work.wasLost) return "lost";
  if (work.wasStopped) return "stopped";
  return work.hasThrown ? "failed" : "succeeded";
}

const JOB_OUTCOMES = new Map<string | undefined, Outcome>([
  ["success", "succeeded"],
  ["failure", "failed"],
  ["cancelled", "stopped"],
]);

/**
 * The outcome of work that a job's steps did, from `${{ job.status }}`. Without a status it warns that `consequence`.
 */
export function outcomeOfJob(jobStatus: string | undefined, log: Log, consequence: string): Outcome {
  const outcome = JOB_OUTCOMES.get(jobStatus?.trim().toLowerCase());
  if (!outcome) log.warn(`The job's status did not reach the post step, so ${consequence}.`);
  return outcome ?? "unknown";
}

/**
 * Checks a success against the true head, before it is recorded somewhere other than in the hold's own record. The work
 * ended at the monotonic time `endedAt`. `loss` is set if the hold is gone, even if that happened only afterwards.
 * Trouble with the check says nothing about the work. So it is thrown, and never becomes another outcome.
 */
export async function confirmOutcome<S extends State>(
  ledger: Ledger<S>,
  id: string,
  { outcome, endedAt }: { outcome: Outcome; endedAt: number },
  operation: Operation,
): Promise<{ outcome: Outcome; loss?: Loss | undefined }> {
  if (outcome !== "succeeded") return { outcome };
  const isHeld = await ledger.update(operation, ({ state }) => ({ result: findHold(state, id) !== undefined }));
  if (isHeld) return { outcome };
  const loss = await searchForLoss(ledger, id, operation);
  return { outcome: loss && wasLostAfterWork(ledger, loss, endedAt) ? outcome : "lost", loss };
}

/**
 * Whether a hold was lost only after its work had ended, at the monotonic time `endedAt`. Commits are dated to the
 * second, and that doubt counts against the hold.
 */
export function wasLostAfterWork<S extends State>(ledger: Ledger<S>, loss: Loss, endedAt: number): boolean {
  const workEnd = ledger.branch.now().latest - (monotonicNow() - endedAt);
  return loss.at >= workEnd + SECOND;
}
