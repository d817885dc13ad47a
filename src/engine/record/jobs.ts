// The jobs and runs that GitHub can be asked about, to find out whether a holder or a waiter is still alive.
import { LATEST_ATTEMPT } from "../../github/jobs.js";
import type { Hold, Waiter } from "./state.js";

/** A hold whose job or run is to be checked. */
export interface JobCheck extends Hold {
  /**
   * One of the many checks of a long wait. It asks about the job but not its run, and is skipped if the budget is low.
   */
  isRoutine?: boolean;
}

/**
 * A waiter's job, in the form of a hold. The id differs from the waiter's, since its later hold may outlast the job.
 */
export function jobOf({ id, actor = "", runUrl, job, since }: Waiter): JobCheck & { id: string } {
  const until = job === undefined ? undefined : { attempt: LATEST_ATTEMPT, job };
  return { id: `waiter ${id}`, actor, message: "", runUrl, acquiredAt: since, until };
}
