// Workflow runs and jobs.
import * as v from "valibot";
import type { Operation } from "../support/operation.js";
import type { GitHubClient } from "./client.js";

const permission = "actions: read";

const Time = v.pipe(
  v.nullish(v.string()),
  v.transform((text) => Date.parse(text ?? "") || undefined),
);

const Progress = v.object({
  status: v.nullable(v.string()),
  run_id: v.optional(v.number()),
  completed_at: v.optional(Time),
  updated_at: v.optional(Time),
});

const Run = v.object({
  id: v.number(),
  run_number: v.optional(v.number()),
  workflow_id: v.optional(v.number()),
  head_branch: v.nullish(v.string()),
  status: v.nullable(v.string()),
  conclusion: v.nullish(v.string()),
  updated_at: v.optional(Time),
});
export type Run = v.InferOutput<typeof Run>;

/** One job, or without `jobId` one attempt of a run. */
export interface Work {
  repository: string;
  runId: number;
  runAttempt: number;
  jobId?: number | undefined;
}

/** Asks once whether the work has completed, and if GitHub says so, when. */
export async function askCompletion(
  client: GitHubClient,
  { repository, runId, runAttempt, jobId }: Work,
  operation: Operation,
): Promise<{ completed: boolean; at: number | undefined }> {
  const target =
    jobId === undefined
      ? {
          route: "GET /repos/{owner}/{repo}/actions/runs/{run_id}/attempts/{attempt_number}",
          parameters: { run_id: runId, attempt_number: runAttempt },
        }
      : { route: "GET /repos/{owner}/{repo}/actions/jobs/{job_id}", parameters: { job_id: jobId } };
  const work = await client.send({ ...target, repository, reply: Progress, permission, conditional: true }, operation);
  // A mistaken job id must not free a lock because some other run's job is over.
  const completed = work.status === "completed" && (work.run_id ?? runId) === runId;
  return { completed, at: work.completed_at ?? work.updated_at };
}

export function getRun(client: GitHubClient, runId: number, operation: Operation): Promise<Run> {
  const route = "GET /repos/{owner}/{repo}/actions/runs/{run_id}";
  return client.fetch(
    { route, parameters: { run_id: runId }, reply: Run, permission, subject: `run ${runId}`, conditional: true },
    operation,
  );
}

/** A workflow's runs on one branch, newest first. GitHub ends such a list after 1,000. */
export function listRuns(
  client: GitHubClient,
  { workflow, branch }: { workflow: string; branch: string },
  operation: Operation,
): AsyncGenerator<Run> {
  const route = "GET /repos/{owner}/{repo}/actions/workflows/{workflow_id}/runs";
  const reply = v.pipe(
    v.object({ workflow_runs: v.array(Run) }),
    v.transform((page) => page.workflow_runs),
  );
  return client.pages(
    {
      route,
      parameters: { workflow_id: workflow, branch },
      reply,
      permission,
      subject: `workflow "${workflow}"`,
      conditional: true,
    },
    operation,
  );
}
