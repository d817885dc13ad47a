// Asks GitHub whether a job, or an attempt of a run, is over.
import * as v from "valibot";
import type { Operation } from "../support/operation.js";
import type { GitHubClient } from "./client.js";
import { permission, Time } from "./runs.js";

const Progress = v.object({
  status: v.nullable(v.string()),
  run_id: v.optional(v.number()),
  run_attempt: v.optional(v.number()),
  steps: v.nullish(v.array(v.object({ status: v.nullish(v.string()) }))),
  completed_at: v.optional(Time),
  updated_at: v.optional(Time),
});

/** One job, or without `jobId` one attempt of a run. */
export interface Work {
  repository: string;
  runId: number;
  runAttempt: number;
  jobId?: number | undefined;
}

/**
 * Stands for an attempt that is not known, and means whichever is the run's latest. An older release asks for the
 * attempt of this number, finds none, and takes the holder for alive.
 */
export const LATEST_ATTEMPT = 1_000_000;

const RUN = "GET /repos/{owner}/{repo}/actions/runs/{run_id}";

export interface Answer {
  completed: boolean;
  at: number | undefined;
  attempt: number | undefined;
  /** Changes whenever the work moves on, as a job does with each step. */
  progress: string;
}

/** Asks once whether the work has completed, and if GitHub says so, when. */
export async function askCompletion(
  client: GitHubClient,
  { repository, runId, runAttempt, jobId }: Work,
  operation: Operation,
): Promise<Answer> {
  const target =
    jobId !== undefined
      ? { route: "GET /repos/{owner}/{repo}/actions/jobs/{job_id}", parameters: { job_id: jobId } }
      : runAttempt === LATEST_ATTEMPT
        ? { route: RUN, parameters: { run_id: runId } }
        : { route: `${RUN}/attempts/{attempt_number}`, parameters: { run_id: runId, attempt_number: runAttempt } };
  const work = await client.send({ ...target, repository, reply: Progress, permission, conditional: true }, operation);
  return {
    // A mistaken job id must not free a lock because some other run's job is over.
    completed: work.status === "completed" && (work.run_id ?? runId) === runId,
    at: work.completed_at ?? work.updated_at,
    attempt: work.run_attempt,
    progress: [work.status, ...(work.steps ?? []).map(({ status }) => status)].join(),
  };
}
