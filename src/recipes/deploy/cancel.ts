// Taking a sticky lock or the freeze in a step that may be cancelled.
import { parseRunUrl } from "../../ci/caller.js";
import { isInActions, variable } from "../../ci/context.js";
import type { DeployLock } from "./status.js";
import type { DeployLockOptions, DeployLocks } from "./types.js";

/**
 * Waits for an environment's lock, or without an environment for the freeze. A cancelled step must leave neither
 * behind, though a freeze is taken before its wait begins. One that stood before, or that another run has repeated, stays.
 */
export async function undoneOnCancel<T>(
  deploys: DeployLocks,
  environment: string | undefined,
  options: DeployLockOptions & { signal: AbortSignal },
  take: (options: DeployLockOptions) => Promise<T>,
): Promise<T> {
  if (!isInActions() || options.wait === undefined) return take(options);
  const standing = async (): Promise<DeployLock | undefined> =>
    (await deploys.details(environment))[environment === undefined ? "freeze" : "lock"];
  const before = await standing();
  try {
    const taken = await take(options);
    options.signal.throwIfAborted();
    return taken;
  } catch (error) {
    const after = options.signal.aborted ? await standing() : undefined;
    const run = parseRunUrl(after?.runUrl);
    const isOfThisRun = run !== undefined && String(run.runId) === variable("GITHUB_RUN_ID");
    if (isOfThisRun && after?.acquiredAt.getTime() !== before?.acquiredAt.getTime()) {
      const why = { message: "Its step was cancelled." };
      await (environment === undefined ? deploys.unfreeze(why) : deploys.unlock(environment, why));
    }
    throw error;
  }
}
