// Recording how a deployment ended, in GitHub's deployment records. It is done while the environment is still held,
// so that the records are in the order of the deployments.
import type { Connection } from "../../engine/connect.js";
import { findHold } from "../../engine/record/holds.js";
import type { Lease } from "../../engine/hold/lease.js";
import type { Ledgers } from "../../engine/commit/ledgers.js";
import { pendingOf, successOf } from "../../engine/hold/post-step.js";
import type { DeploymentStatus } from "../../github/deployments.js";
import { hasCode } from "../../support/errors.js";
import { settleAll } from "../../support/objects.js";
import type { Operation } from "../../support/operation.js";
import { messageOf } from "../../support/text.js";
import { deploymentsOf } from "../deployments/api.js";
import type { DeployState } from "./record.js";

/** What is being deployed, where, and in which repository that is recorded. */
export type Deployed = { repository: string; environment: string; sha: string; task?: string | undefined };

/** Only a success makes a commit the active one. After a lost hold, another's may be. */
const STATUSES = {
  succeeded: { state: "success" },
  failed: { state: "failure" },
  lost: { state: "error", description: "Its hold on the environment was lost." },
  unknown: { state: "error", description: "Its job's status is not known." },
} satisfies Record<string, DeploymentStatus>;

async function record(connection: Connection, deployed: Deployed, outcome: keyof typeof STATUSES): Promise<void> {
  const { repository, ...what } = deployed;
  const { state } = await deploymentsOf(connection, repository).record({ ...what, ...STATUSES[outcome] });
  connection.log.info(`Recorded the deployment of ${what.sha} to "${what.environment}" as ${state}.`);
}

/** Runs `deploy`, and records its end. A failure to record never hides its own error. */
export async function recorded<T>(
  connection: Connection,
  deployed: Deployed,
  lease: Lease<DeployState>,
  deploy: () => T | Promise<T>,
): Promise<T> {
  let result: T;
  try {
    result = await deploy();
    await lease.renew();
  } catch (error) {
    await record(connection, deployed, hasCode(error, "LOCK_LOST") ? "lost" : "failed").catch((failure: unknown) => {
      connection.log.warn(`Could not record that the deployment failed. ${messageOf(failure)}`);
    });
    throw error;
  }
  await record(connection, deployed, "succeeded");
  return result;
}

/** In a post step: records the end of each deployment that the main step noted. */
export async function recordPending(
  ledgers: Ledgers<DeployState>,
  jobStatus: string | undefined,
  operation: Operation,
): Promise<void> {
  await settleAll(pendingOf(ledgers), async ({ ledger, pending: { id, note } }) => {
    if (!note) return;
    const hasSucceeded = successOf(jobStatus, operation.log, "the deployment is recorded as an error");
    const isLost = hasSucceeded && !findHold((await ledger.read(operation, () => [])).state, id);
    const outcome = hasSucceeded === undefined ? "unknown" : isLost ? "lost" : hasSucceeded ? "succeeded" : "failed";
    await record(ledgers.connection, note as Deployed, outcome);
  });
}
