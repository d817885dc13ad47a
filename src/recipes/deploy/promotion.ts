// What a deployment has to do with GitHub's records: the order to check before it, and what to record after it.
import type { Connection } from "../../engine/commit/connection.js";
import { LockError, wordedError } from "../../support/errors.js";
import type { Log } from "../../support/logger.js";
import type { Wording } from "../../support/wording.js";
import { judgeOrder, type OrderCheck } from "../deployments/order.js";
import { isEnvironment, isPattern } from "./environments.js";
import type { DeploymentSettings } from "./options.js";
import type { Deployed } from "./outcome.js";

export interface Promotion {
  /** To be called once the environment is held. */
  checkOrder: () => Promise<void>;
  /** What to record once the deployment has ended, if anything. */
  deployed: Deployed | undefined;
}

const NO_PATTERNS = "An order takes exact names, not patterns.";

/** The repository that has the deployment records and branch-deploy's locks. The locks may be kept in another. */
export function projectOf(connection: Connection): string {
  return connection.caller.run?.repository ?? connection.github().repository;
}

/** Throws at once, before anything is held, for a missing commit or token, and for an order that has only a pattern. */
export function promotionOf(
  connection: Connection,
  environment: string,
  { order, task }: { order?: string[] | undefined; task?: string | undefined },
  { sha, rollback, record, environmentUrl }: DeploymentSettings,
): Promotion {
  const commitFor = (option: string): string => {
    connection.github();
    if (sha !== undefined) return sha;
    const wording: Wording = (words) =>
      `${words.subject(option)} needs the commit, and ${words.name("sha")} is missing.`;
    throw wordedError("INVALID_INPUT", wording, { key: environment, option: "sha" });
  };
  if (environmentUrl && !record) warnOfUnusedUrl(connection.log);
  const step = order && !rollback && order[0] !== environment && { order, environment, sha: commitFor("order"), task };
  if (step && !order.includes(environment) && isEnvironment(order, environment))
    throw new LockError("INVALID_INPUT", `"${environment}" is not in the order ${order.join(", ")}. ${NO_PATTERNS}`, {
      key: environment,
    });
  return {
    checkOrder: async () => (step ? checkOrder(connection, step) : undefined),
    deployed: record
      ? { sha: commitFor("record"), repository: projectOf(connection), environment, task, environmentUrl }
      : undefined,
  };
}

export function warnOfUnusedUrl(log: Log): void {
  log.warn(
    (words) => `${words.subject("environmentUrl")} is ignored, since the deployment has no ${words.name("record")}.`,
  );
}

/** Rejects with `OUT_OF_ORDER` unless the commit is active in every earlier environment. */
async function checkOrder(connection: Connection, step: OrderCheck): Promise<void> {
  const { missing, refusal } = await judgeOrder(connection, projectOf(connection), step);
  if (!refusal) return;
  // A name may have a `*` in it, so only the missing deployment shows that a pattern was meant.
  if (missing.some(isPattern))
    throw new LockError(refusal.code, `${refusal.message} ${NO_PATTERNS}`, { key: step.environment });
  const unfinished = missing.find((name) => connection.journal.shared().some(({ note }) => note?.environment === name));
  if (unfinished === undefined) throw refusal;
  const wording: Wording = (words) => {
    const how = words.isLibrary ? "call finishDeployment" : 'add a step with "mode: finish"';
    return `${refusal.message} This job's own deployment to "${unfinished}" is recorded only when the job ends. To record it now, ${how} for it first.`;
  };
  throw wordedError(refusal.code, wording, { key: step.environment });
}
