// Ending a deployment: its outcome goes into GitHub's deployment records, and then its hold is released. Recording
// comes first, so that the records are in the order of the deployments.
import { whoIs } from "../../ci/caller.js";
import type { Ledger } from "../../engine/commit/ledger.js";
import { confirmOutcome, outcomeOfJob, recording, type Outcome } from "../../engine/hold/outcome.js";
import { releaseNoted, type Noted } from "../../engine/hold/post-step.js";
import { releaseById } from "../../engine/hold/release.js";
import { createDeployment, sendDeploymentStatus, type DeploymentStatus } from "../../github/deployments.js";
import { settleAll } from "../../support/objects.js";
import { persist } from "../../support/operation.js";
import { monotonicNow } from "../../support/time.js";
import type { DeployState } from "./record.js";
import { endOwnHold } from "./rules.js";

/** What is being deployed, where, and in which repository that is recorded. */
export type Deployed = {
  repository: string;
  environment: string;
  sha: string;
  task?: string | undefined;
  environmentUrl?: string | undefined;
};

/** Only a success makes a commit the active one in its environment. */
const STATUSES: Record<Outcome, DeploymentStatus> = {
  succeeded: { state: "success" },
  failed: { state: "failure" },
  stopped: { state: "failure", description: "It was stopped before its end." },
  lost: { state: "error", description: "Its hold on the environment was lost." },
  unknown: { state: "error", description: "Its job's status is not known." },
};

/** Records the outcome of the deployment whose hold is `id`, and whose work ended at the monotonic time `endedAt`. */
export async function recordDeployment(
  ledger: Ledger<DeployState>,
  id: string,
  { repository, environment, sha, task = "deploy", environmentUrl }: Deployed,
  work: { outcome: Outcome; endedAt: number },
  signal?: AbortSignal,
): Promise<void> {
  const { caller, log } = ledger.connection;
  const [client, name] = [ledger.connection.github(), `deployment of ${sha} to "${environment}"`];
  const operation = recording({ ...ledger.writeOperation({ signal }), key: environment });
  const created = await createDeployment(client, repository, { ref: sha, environment, task }, operation);

  // It is the status that makes a commit active. An outage or a rate limit can delay it until another has deployed, so
  // the hold is checked anew before each try.
  await persist(operation, async () => {
    const { outcome, loss } = await confirmOutcome(ledger, id, work, operation);
    if (outcome === "succeeded" && loss?.successor)
      return log.warn(
        `The ${name} succeeded, but is not recorded so: another has held the environment since, and may be the active one.`,
      );
    const status = { ...STATUSES[outcome], environmentUrl, logUrl: caller.run?.url };
    await sendDeploymentStatus(client, repository, created.id, status, operation);
    log.info(`Recorded the ${name} as ${status.state}.${status.description ? ` ${status.description}` : ""}`);
  });
}

/**
 * Ends deployments that a step of this job has started. Returns whether any hold was ended. An `environmentUrl`
 * replaces the one that was given at the start.
 */
export async function endNoted(
  noted: Noted<DeployState>[],
  jobStatus: string | undefined,
  environmentUrl?: string,
): Promise<boolean> {
  const endedAt = monotonicNow();
  const record = async ({ ledger, pending, operation }: Noted<DeployState>): Promise<void> => {
    if (!pending.note) return;
    const outcome = outcomeOfJob(jobStatus, operation.log, "the deployment is recorded as an error");
    const deployed = { ...(pending.note as Deployed), ...(environmentUrl && { environmentUrl }) };
    // There is one try at recording. If the release fails too, the post step repeats only that.
    ledger.connection.journal.share({ ...pending, note: undefined });
    await recordDeployment(ledger, pending.id, deployed, { outcome, endedAt }, operation.signal);
  };
  const release = (): Promise<unknown[]> =>
    releaseNoted(noted, ({ ledger, pending: { id }, operation }) =>
      releaseById(ledger, id, endOwnHold(id), whoIs(ledger.connection.caller), operation),
    );
  await settleAll(noted, record).catch(async (error: unknown) => {
    await release();
    throw error;
  });
  return (await release()).length > 0;
}
