// What a deployment has to do with GitHub's records: the order to check before it, and what to record after it.
import type { Connection } from "../../engine/connect.js";
import { wordedError } from "../../support/errors.js";
import type { Wording } from "../../support/wording.js";
import { judgeOrder, type OrderCheck } from "../deployments/order.js";
import type { Deployed } from "./outcome.js";

export interface Promotion {
  /** To be called once the environment is held. */
  checkOrder: () => Promise<void>;
  /** What to record once the deployment has ended, if anything. */
  deployed: Deployed | undefined;
}

/** Deployments and branch-deploy's locks are the project's, wherever its locks are kept. */
export function projectOf(connection: Connection): string {
  return connection.caller.run?.repository ?? connection.github().repository;
}

/** Throws what is wrong with the options now, since that is better known before anything is held. */
export function promotionOf(
  connection: Connection,
  environment: string,
  { order, task }: { order?: string[] | undefined; task?: string | undefined },
  { sha, rollback, record }: { sha?: string | undefined; rollback?: boolean | undefined; record?: boolean | undefined },
): Promotion {
  const commitFor = (option: string): string => {
    connection.github();
    if (sha !== undefined) return sha;
    const wording: Wording = (words) =>
      `${words.subject(option)} needs the commit, and ${words.name("sha")} is missing.`;
    throw wordedError("INVALID_INPUT", wording, { key: environment, option: "sha" });
  };
  const step = order && !rollback && order[0] !== environment && { order, environment, sha: commitFor("order"), task };
  return {
    checkOrder: async () => (step ? checkOrder(connection, step) : undefined),
    deployed: record ? { sha: commitFor("record"), repository: projectOf(connection), environment, task } : undefined,
  };
}

/** Rejects with `OUT_OF_ORDER` unless the commit is active in every earlier environment. */
async function checkOrder(connection: Connection, step: OrderCheck): Promise<void> {
  const { missing, refusal } = await judgeOrder(connection, projectOf(connection), step);
  if (!refusal) return;
  const unfinished = missing.find((name) => connection.journal.shared().some(({ note }) => note?.environment === name));
  if (unfinished === undefined) throw refusal;
  const wording: Wording = (words) => {
    const how = words.isLibrary ? "call finishDeployment" : 'add a step with "mode: finish"';
    return `${refusal.message} This job's own deployment to "${unfinished}" is recorded only when the job ends. To record it now, ${how} for it first.`;
  };
  throw wordedError(refusal.code, wording, { key: step.environment });
}
