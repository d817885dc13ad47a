// The `lock.json` locks of github/branch-deploy and github/lock. They are read, never written.
import * as v from "valibot";
import { holderOf } from "../../engine/record/holds.js";
import type { Obstacle } from "../../engine/record/kind.js";
import type { GitHubClient } from "../../github/client.js";
import { readFile } from "../../github/repository.js";
import type { Operation } from "../../support/operation.js";
import { SECOND } from "../../support/time.js";
import type { DeployHold } from "./record.js";
import { obstaclesTo } from "./rules.js";
import { describeObstacles } from "./status.js";

/** Every read of these locks uses rate limit, even if nothing has changed. So a waiter reads them seldom. */
const POLL_MS = 30 * SECOND;

const LockFile = v.pipe(
  v.string(),
  v.parseJson(),
  v.object({
    schema_version: v.optional(v.literal(1)),
    created_by: v.string(),
    created_at: v.pipe(v.string(), v.transform(Date.parse), v.finite()),
    sticky: v.nullable(v.boolean()),
    reason: v.optional(v.unknown()),
    link: v.optional(v.string()),
  }),
);

/** The global lock and the environment's. A lock branch with no readable file belongs to nobody, and so blocks all. */
export async function readBranchDeployLocks(
  client: GitHubClient,
  repository: string,
  environment: string | undefined,
  operation: Operation,
): Promise<DeployHold[]> {
  const locks = [...new Set([undefined, environment])].map(async (where): Promise<DeployHold[]> => {
    const branch = `${where?.replace(/\s/g, "-") ?? "global"}-branch-deploy-lock`;
    const text = await readFile(client, repository, branch, "lock.json", operation);
    if (text === undefined) return [];
    const common = { id: branch, environment: where, source: "branch-deploy" } as const;
    const file = v.safeParse(LockFile, text);
    if (!file.success)
      return [
        { ...common, owner: "", actor: "someone unknown", sticky: true, message: `${branch} has no valid lock.json` },
      ];
    const { created_by: owner, created_at, sticky, reason, link } = file.output;
    const message = typeof reason === "string" ? reason : "";
    return [
      {
        ...common,
        owner,
        actor: owner,
        sticky: sticky !== false || where === undefined,
        message,
        runUrl: link,
        acquiredAt: created_at,
      },
    ];
  });
  return (await Promise.all(locks)).flat();
}

/** What these locks mean for a caller who wants a hold. Undefined if none of them keeps it out. */
export function obstacleAmong(locks: DeployHold[], wanted: DeployHold): Obstacle | undefined {
  const blockers = obstaclesTo(wanted, locks);
  if (blockers.length === 0) return undefined;
  return { status: describeObstacles(blockers), holders: blockers.map(holderOf), pauseMs: POLL_MS };
}
