// What creating, starting and ending a job do to a queue. Pure functions.
import type { Who } from "../../ci/caller.js";
import type { Outcome } from "../../engine/hold/outcome.js";
import { holderOf, writerOf } from "../../engine/record/holds.js";
import type { Claim, Kind } from "../../engine/record/kind.js";
import { AT_ONCE } from "../../engine/record/place.js";
import { UNUSED, type Hold, type Step } from "../../engine/record/state.js";
import { join } from "../../engine/wait/line.js";
import { describeHolders } from "../../support/holder.js";
import { bestGuess } from "../../support/time.js";
import { codec, storePayload, type QueueState } from "./record.js";
import { story } from "./story.js";

/** How a worker ends its hold on a job. `return` puts the job back. */
export type JobEnd = "finish" | "fail" | "return";

/** Work that was cut short has not been done, so its job goes back to the queue. */
export function jobEndAfter(outcome: Outcome): JobEnd {
  return outcome === "succeeded" ? "finish" : outcome === "failed" ? "fail" : "return";
}

export const QUEUE: Kind<QueueState> = {
  ...codec,
  story,
  empty: { ...UNUSED, lastId: 0, jobs: [] },
  hasRoom: (holders) => holders.length === 0,
  reasonToKeep: ({ jobs }) => (jobs.length > 0 ? "it has jobs that have not ended" : undefined),
};

export function create(state: QueueState, payload: string, by: Who): Step<QueueState> {
  const id = state.lastId + 1;
  return {
    state: { ...state, lastId: id, jobs: [...state.jobs, { id, commit: "" }] },
    change: { event: "create", by, subject: `job ${id}`, details: { job: id, ...storePayload(payload) } },
  };
}

interface Terms {
  ttlMs: number | undefined;
  message: string | undefined;
  /**
   * The worker has just run the previous job. It skips the line, since any worker will do and a hand-over costs time.
   */
  isGoingOn: boolean;
}

/** A worker's claim on whichever job is first. */
export function claimOf(
  name: string,
  hold: Hold & { id: string },
  { ttlMs, message, isGoingOn }: Terms,
): Claim<QueueState> {
  return {
    hold,
    waiter: { id: hold.id, actor: hold.actor },
    ttlMs,
    releaseRecordsOutcome: true,
    refusal: ({ state }) => (state.jobs.length === 0 ? "moot" : undefined),
    hasRoomIn: ({ holders }) => holders.length === 0,
    placeIn: ({ state }, inLine) => (isGoingOn && state.holders.length === 0 ? { ...inLine, turn: AT_ONCE } : inLine),
    join: ({ state }, joining) => join(state, joining, writerOf(hold)),

    take({ state, now }, entering) {
      const [worker, job] = [{ ...entering, acquiredAt: bestGuess(now) }, state.jobs[0]?.id ?? 0];
      const details = { job, message: message || undefined };
      return {
        state: { ...state, holders: [worker], worker },
        change: { event: state.worker ? "recover" : "start", by: writerOf(hold), subject: `job ${job}`, details },
      };
    },

    end: (state, by) => endOwnJob(state, hold.id, "return", by),

    headline: ({ jobs }) => ({
      taken: `Started job ${jobs[0]?.id ?? 0} of "${name}"`,
      end: "that job is finished or failed",
    }),
    selfDeadlockAdvice: () => " Finish or fail its job before you start the next.",

    describe({ jobs }, { blockers }) {
      const worker = describeHolders(blockers.map(holderOf));
      return {
        status: `Job ${jobs[0]?.id ?? 0} of "${name}" ${worker ? `is being run by ${worker}` : "goes to a worker who came first"}`,
      };
    },
  };
}

/** Ends the first job. Undefined unless `claim` is the last to have started it. */
export function endOwnJob(state: QueueState, claim: string, outcome: JobEnd, by: Who): Step<QueueState> | undefined {
  const [first] = state.jobs;
  return first && state.worker?.id === claim ? endJob(state, first.id, outcome, by) : undefined;
}

export function endJob(state: QueueState, id: number, event: JobEnd | "cancel", by: Who): Step<QueueState> {
  const jobs = event === "return" ? state.jobs : state.jobs.filter((job) => job.id !== id);
  return {
    state: state.jobs[0]?.id === id ? { ...state, jobs, holders: [], worker: undefined } : { ...state, jobs },
    change: { event, by, subject: `job ${id}`, details: { job: id, message: by.message || undefined } },
  };
}
