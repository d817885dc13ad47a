// Taking a lock or a freeze in a step that may be cancelled.
import { parseRunUrl } from "../../ci/caller.js";
import { isInActions, variable } from "../../ci/context.js";
import type { DeployLock } from "./status.js";
import type { DeployLocks, EnvironmentLockOptions, FreezeOptions } from "./types.js";

/**
 * Waits for an environment's lock, or without an environment for a freeze. If the step is cancelled, this removes what
 * the step took: a freeze is taken before its wait begins, and would stay otherwise. A lock or freeze that stood
 * before, or that another run has repeated, is left alone.
 */
export async function undoneOnCancel<T, O extends EnvironmentLockOptions & FreezeOptions & { signal: AbortSignal }>(
  deploys: DeployLocks,
  environment: string | undefined,
  options: O,
  take: (options: O) => Promise<T>,
): Promise<T> {
  if (!isInActions() || options.wait === undefined) return take(options);
  const { label } = options;
  const standing = async (): Promise<DeployLock | undefined> => {
    const { freezes, lock } = await deploys.details(environment);
    return environment === undefined ? freezes?.find((freeze) => freeze.label === label?.trim()) : lock;
  };
  const before = await standing();
  try {
    const taken = await take(options);
    options.signal.throwIfAborted();
    return taken;
  } catch (error) {
    const after = options.signal.aborted ? await standing() : undefined;
    const run = parseRunUrl(after?.runUrl);
    const isOfThisRun = run !== undefined && String(run.runId) === variable("GITHUB_RUN_ID");
    // An unlock would also remove a lock that the run's owner had before. A run's own lock ends with the run in any
    // case.
    const isForRun = after?.heldUntil !== undefined;
    if (isOfThisRun && !isForRun && after?.acquiredAt.getTime() !== before?.acquiredAt.getTime()) {
      const why = { message: "Its step was cancelled." };
      await (environment === undefined ? deploys.unfreeze({ ...why, label }) : deploys.unlock(environment, why));
    }
    throw error;
  }
}
