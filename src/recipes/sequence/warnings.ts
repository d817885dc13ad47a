// Warnings for a leg whose turn may not be in the declared order.
import type { Caller } from "../../ci/caller.js";
import type { Wording } from "../../support/wording.js";
import type { Leg } from "./record.js";

/** For a leg whose turn had been taken already, perhaps by another job. */
export function repeatWarning(key: string, id: string, { runId, isAttemptKnown }: Caller): Wording {
  return (words) => {
    const reRun = ` In a re-run, ${words.isLibrary ? 'give "runAttempt" in the context' : "set GITHUB_RUN_ATTEMPT"}.`;
    return `The turn "${id}" of "${key}" was taken before, so nothing was waited for. Give each leg an id of its own, and each sequence a name.${runId === undefined || isAttemptKnown ? "" : reRun}`;
  };
}

/**
 * For the leg `id`, which has just taken its turn. `before` is that leg as its first poll found it.
 *
 * GitHub does not say which jobs a re-run includes. So a leg that was done in an earlier attempt is waited for only
 * once it is back, and a later leg may get ahead of it. Both legs are warned of that.
 */
export function reRunWarning(key: string, legs: Leg[], id: string, before: Leg | undefined): string | undefined {
  const index = legs.findIndex((leg) => leg.id === id);
  const attempt = legs[index]?.attempt ?? 1;
  const named = (some: Leg[]): string => some.map((leg) => `"${leg.id}"`).join(", ");
  const advice = "To keep the order, start a new run, or re-run only the failed jobs.";

  const overtakers = legs.slice(index + 1).filter((leg) => leg.attempt === attempt && leg.state === "done");
  if (attempt > 1 && overtakers.length > 0)
    return `In this re-run, "${id}" runs out of order in "${key}": ${named(overtakers)} went first. ${advice}`;

  // A leg that had failed is re-run without the legs before it. One that was done is probably re-run with all of them.
  const absent = legs.slice(0, index).filter((leg) => leg.attempt < attempt && leg.state === "done");
  if (before?.state !== "done" || absent.length === 0) return undefined;
  return `In this re-run, "${id}" may run out of order in "${key}": it has not waited for ${named(absent)}, done in an earlier attempt. ${advice}`;
}
