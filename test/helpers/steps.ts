// What the tests of the sub-actions share.
import { afterEach, beforeEach } from "vitest";
import { createDeployLocks, createJobQueue, createSequence } from "../../src/index.js";
import { startServer } from "./http.js";
import { action, startJob } from "./processes.js";

export const SHA = "a".repeat(40);

/** Each input that a post step could want, as a nested composite action leaves it. */
export const LOST_INPUTS = Object.fromEntries(
  "github_token repo_owner repo_name key_prefix job_id workflow_job_id name id order step queue_name environment sha"
    .split(" ")
    .map((name) => [name, ""]),
);

/** A stand-in for each test of the file, with jobs on it and readers of what they leave. */
export function useSteps() {
  const steps = {
    server: undefined,
    /** `uses` runs the sub-action of that name, or with "" the root action. */
    job(options = {}) {
      const job = startJob(steps.server, { ...options, env: { GITHUB_SHA: SHA, ...options.env } });
      return { ...job, uses: (name: string, inputs = {}) => job.step(action(name), inputs) };
    },
    turns: async (runId: number, name = "deploy") =>
      (await createSequence(name, { ...steps.server.options, context: { runId } }).status()).turns.map(
        ({ state }) => state,
      ),
    jobs: async (name = "q") =>
      (await createJobQueue(name, steps.server.options).list({ all: true })).map(({ state }) => state),
    details: (environment = "staging") =>
      createDeployLocks({ ...steps.server.options, environments: [environment] }).details(environment),
    recorded: () =>
      steps.server.repo.deployments.map(({ environment, statuses }) => `${environment} ${statuses[0].state}`),
  };
  beforeEach(async () => void (steps.server = await startServer()));
  afterEach(() => steps.server.close());
  return steps;
}
