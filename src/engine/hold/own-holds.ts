// Recognises a caller's own holds, to warn a caller who would wait for itself. Nothing but that warning depends on it.
import type { Caller } from "../../ci/caller.js";
import { variable } from "../../ci/context.js";
import type { Wording } from "../../support/wording.js";
import type { Hold } from "../record/state.js";

/** The variable that passes the holds' ids on, to a command that runs under them and to the later steps of a job. */
export const OWN_HOLDS = "BRANCH_LOCK_HOLDS";

/** The ids of the holds that this process has taken, and has not released. */
export const takenHere = new Set<string>();

function inherited(): string[] {
  return variable(OWN_HOLDS)?.split(",") ?? [];
}

/** The value of {@link OWN_HOLDS} for a child process or a later step. */
export function ownHolds(): string {
  return [...inherited(), ...takenHere].join();
}

/** The warning for a caller, if one of the holds in its way is its own. */
export function selfDeadlockHintFor(holds: Hold[], caller: Caller, key: string, advice?: Wording): Wording | undefined {
  const holder = ownHolderAmong(holds, caller);
  if (!holder) return undefined;
  return (words) => `${holder} already holds "${key}", so it would wait for itself.${advice?.(words) ?? ""}`;
}

/**
 * Such as `This job`, if one of the holds is the caller's own. One process may act for several callers, so the hold
 * must match too.
 */
function ownHolderAmong(holds: Hold[], caller: Caller): string | undefined {
  const { run } = caller;
  for (const { id = "", actor, runUrl, until } of holds) {
    if (takenHere.has(id) && runUrl === caller.runUrl && actor === caller.actor) return "This process";
    if (inherited().includes(id)) return run ? "This job" : "The command that started this one";
    if (run?.jobId !== undefined && until?.job === run.jobId) return "This job";
  }
  return undefined;
}
