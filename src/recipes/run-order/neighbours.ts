// The runs that come before and after one run of a workflow.
import type { GitHubClient } from "../../github/client.js";
import { listRuns, type Run } from "../../github/runs.js";
import type { Operation } from "../../support/operation.js";
import { monotonicNow, SECOND, sleep } from "../../support/time.js";

/**
 * The pauses before a stale list is read again. They are long enough for an index that is a moment behind, and short
 * beside a job.
 */
const STALE_PAUSES_MS = [2 * SECOND, 5 * SECOND];
const PAGE_SIZE = 100;

interface Search {
  workflow: string;
  branch: string;
  runNumber: number;
}

interface Neighbours {
  /** The caller's own run. Undefined if the list lacks it. */
  own: Run | undefined;
  newer: Run[];
  /** Nearest first. */
  older: Run[];
}

/**
 * A list that lacks the run itself is stale, and may lack others. It is read again, and in the end used with a warning.
 */
export async function findNeighbours(client: GitHubClient, search: Search, operation: Operation): Promise<Neighbours> {
  let found = await readNeighbours(client, search, operation);
  for (const pauseMs of STALE_PAUSES_MS) {
    if (found.own || monotonicNow() + pauseMs > (operation.deadline ?? Infinity)) break;
    await sleep(pauseMs, operation.signal);
    found = await readNeighbours(client, search, operation);
  }
  if (!found.own) {
    operation.log.warn(
      `GitHub's list of the runs of "${search.workflow}" on "${search.branch}" lacks run number ${search.runNumber}, ` +
        "so it may lack others, and the order is not assured. Either the list is stale, or the workflow or branch is not that run's.",
    );
  }
  return found;
}

/** Stops after the first page that has an older successful run, since that run has waited for all those before it. */
async function readNeighbours(
  client: GitHubClient,
  { runNumber, ...where }: Search,
  operation: Operation,
): Promise<Neighbours> {
  const runs: Run[] = [];
  for await (const run of listRuns(client, where, operation)) {
    runs.push(run);
    if (
      runs.length % PAGE_SIZE === 0 &&
      around(runs, runNumber).older.some(({ conclusion }) => conclusion === "success")
    )
      break;
  }
  return around(runs, runNumber);
}

function around(runs: Run[], runNumber: number): Neighbours {
  const numberOf = (run: Run): number => run.run_number ?? runNumber;
  const own = runs.find((run) => run.run_number === runNumber);
  const peers = runs.filter((run) => pullRequestSource(run) === (own && pullRequestSource(own)));
  return {
    own,
    newer: peers.filter((run) => numberOf(run) > runNumber),
    older: peers.filter((run) => numberOf(run) < runNumber).sort((a, b) => numberOf(b) - numberOf(a)),
  };
}

/**
 * The repository that a pull request's run comes from, or undefined for a run of the branch itself. Runs are ordered
 * only among those of one source: anyone can open a pull request from a branch that is called `main`.
 */
function pullRequestSource({ event, repository, head_repository: head }: Run): string | undefined {
  const isFork = head && repository && head.full_name !== repository.full_name;
  return isFork || event?.startsWith("pull_request") ? (head?.full_name ?? "a deleted fork") : undefined;
}
