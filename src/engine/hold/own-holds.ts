// Telling a caller's own holds from others', so that one who waits for itself can be told. It only ever decides words.
import type { Caller } from "../../ci/caller.js";
import { variable } from "../../ci/context.js";
import type { Hold } from "../record/state.js";
import type { Wording } from "../../support/wording.js";

/** Hands the ids on, to a command that runs under the holds and to the later steps of a job. */
export const OWN_HOLDS = "BRANCH_LOCK_HOLDS";

/** The ids of the holds that this process has taken, and has not released. */
export const takenHere = new Set<string>();

function inherited(): string[] {
  return variable(OWN_HOLDS)?.split(",") ?? [];
}

/** The value of {@link OWN_HOLDS} for what comes after this process, or under it. */
export function ownHolds(): string {
  return [...inherited(), ...takenHere].join();
}

/** What to tell a caller if one of the holds in its way is its own. */
export function ownWayAmong(holds: Hold[], caller: Caller, key: string, cure?: Wording): Wording | undefined {
  const holder = ownHolderAmong(holds, caller);
  if (!holder) return undefined;
  return (words) => `The caller is in its own way: a hold on "${key}" belongs to ${holder}.${cure?.(words) ?? ""}`;
}

/** Such as `this job`, if one of the holds is the caller's own. One process may act for several callers. */
function ownHolderAmong(holds: Hold[], caller: Caller): string | undefined {
  const { run } = caller;
  for (const { id = "", actor, runUrl, until } of holds) {
    if (takenHere.has(id) && runUrl === caller.runUrl && actor === caller.actor) return "this process";
    if (inherited().includes(id)) return run ? "this job" : "a command that this one runs under";
    if (run?.jobId !== undefined && until?.job === run.jobId) return "this job";
  }
  return undefined;
}
