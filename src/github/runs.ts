// Requests about workflow runs.
import * as v from "valibot";
import type { Operation } from "../support/operation.js";
import type { GitHubClient } from "./client.js";

export const permission = "actions: read";

/** A timestamp in a reply, as epoch milliseconds. Undefined if it is missing or not a date. */
export const Time = v.pipe(
  v.nullish(v.string()),
  v.transform((text) => Date.parse(text ?? "") || undefined),
);

const Repository = v.nullish(v.object({ full_name: v.optional(v.string()) }));

const Run = v.object({
  id: v.number(),
  run_number: v.optional(v.number()),
  workflow_id: v.optional(v.number()),
  head_branch: v.nullish(v.string()),
  event: v.nullish(v.string()),
  repository: Repository,
  head_repository: Repository,
  status: v.nullable(v.string()),
  conclusion: v.nullish(v.string()),
  updated_at: v.optional(Time),
});
export type Run = v.InferOutput<typeof Run>;

/** A conclusion also counts as the end, since GitHub sometimes leaves a finished run `in_progress`. */
export function isOver({ status, conclusion }: Run): boolean {
  return status === "completed" || Boolean(conclusion);
}

export function getRun(client: GitHubClient, runId: number, operation: Operation): Promise<Run> {
  const route = "GET /repos/{owner}/{repo}/actions/runs/{run_id}";
  return client.fetch(
    { route, parameters: { run_id: runId }, reply: Run, permission, subject: `run ${runId}`, conditional: true },
    operation,
  );
}

/** A workflow's runs on `branch`, newest first, including forks' branches of that name. GitHub lists at most 1,000. */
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
