// What stands in an environment. Each success replaces the one before it for good, so only the deployment that
// succeeded last can be active, and it is active for as long as its state is "success".
import type { Connection } from "../../engine/commit/connection.js";
import { deploymentPages, type Deployment, type DeploymentRecord } from "../../github/deployments.js";

export interface Records {
  /** Those that were read, newest first. */
  deployments: Deployment[];
  /** The one that succeeded last, whatever its state since. */
  last: Deployment | undefined;
  active: Deployment | undefined;
}

/** Reads far enough back to have a success, and a deployment that satisfies `isEnough`. */
export async function readRecords(
  connection: Connection,
  repository: string,
  { environment, task }: { environment: string; task?: string | undefined },
  isEnough: (deployment: Deployment) => boolean = () => true,
): Promise<Records> {
  const records: DeploymentRecord[] = [];
  const operation = { key: environment, log: connection.log };
  for await (const page of deploymentPages(connection.github(), repository, environment, operation)) {
    records.push(...page.filter(({ deployment }) => task === undefined || deployment.task === task));
    if (lastOf(records) && records.some(({ deployment }) => isEnough(deployment))) break;
  }
  const last = lastOf(records);
  return {
    deployments: records.map(({ deployment }) => deployment),
    last,
    active: last?.state === "success" ? last : undefined,
  };
}

/** A slow deployment may have succeeded after a newer one. Within one second, the newer counts. */
function lastOf(records: DeploymentRecord[]): Deployment | undefined {
  return records
    .filter(({ liveSince }) => liveSince !== undefined)
    .sort((a, b) => (b.liveSince ?? 0) - (a.liveSince ?? 0))[0]?.deployment;
}
