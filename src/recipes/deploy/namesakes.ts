// Finds what stands on an environment that has a key's name. Someone who uses that key probably expects it to count.
import type { Connection } from "../../engine/commit/connection.js";
import type { Ledger } from "../../engine/commit/ledger.js";
import { Ledgers } from "../../engine/commit/ledgers.js";
import { isReadable } from "../../engine/record/kind.js";
import type { Operation } from "../../support/operation.js";
import { spelledLike } from "../../support/spelling.js";
import type { DeployHold, DeployState } from "./record.js";
import { DEPLOY } from "./rules.js";
import { describeObstacles } from "./status.js";

/** The environments of the action and the command line, unless they are given others. */
const USUAL_ENVIRONMENTS = ["production", "development", "staging"];
/** As many commits as one request to GitHub returns. */
const RECENT_COMMITS = 100;

/** One warning for each project in which the environment named `key` is locked, frozen or being deployed. */
export async function describeNamesakes(connection: Connection, key: string, operation: Operation): Promise<string[]> {
  const isNamesake = ({ environment }: Pick<DeployHold, "environment">): boolean =>
    environment !== undefined && spelledLike(key, [environment]).length > 0;
  const relevant = ({ state }: { state: DeployState }): DeployHold[] =>
    state.holders.filter((hold) => hold.environment === undefined || isNamesake(hold));

  /** A freeze names no environment. So a key counts as one if it has a usual name, or a recent commit names it. */
  async function isEnvironmentIn(ledger: Ledger<DeployState>): Promise<boolean> {
    if (USUAL_ENVIRONMENTS.some((environment) => isNamesake({ environment }))) return true;
    let commits = 0;
    for await (const commit of ledger.branch.log(operation, { pageSize: RECENT_COMMITS })) {
      const record = ledger.recordOf(commit);
      if (isReadable(record) && record.state.holders.some(isNamesake)) return true;
      if (++commits === RECENT_COMMITS) break;
    }
    return false;
  }

  const warnings: string[] = [];
  for (const { ledger, head } of await new Ledgers(connection, DEPLOY).all(operation)) {
    if (!isReadable(ledger.recordOf(head))) continue;
    const holds = relevant(await ledger.checkedView(operation, relevant));
    if (holds.some(isNamesake) || (holds.length > 0 && (await isEnvironmentIn(ledger))))
      warnings.push(
        `"${key}" is also an environment, and keys and environments do not see each other. Guard it in one way only. ${describeObstacles(holds)}.`,
      );
  }
  return warnings;
}
