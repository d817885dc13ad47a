import * as v from "valibot";
import { variable } from "../../ci/context.js";
import { connect, type ConnectionOptions } from "../../engine/connect.js";
import { firstWaiterPauseMs } from "../../engine/wait/adaptive-policy.js";
import { beginWaiting, waitEntries, waitFor, type WaitOptions } from "../../engine/wait/waiting.js";
import type { GitHubClient } from "../../github/client.js";
import { getRun, isOver, type Run } from "../../github/runs.js";
import type { Duration } from "../../support/duration.js";
import * as input from "../../support/input.js";
import { defined } from "../../support/objects.js";
import type { Operation } from "../../support/operation.js";
import { monotonicNow, SECOND } from "../../support/time.js";
import { RECIPE_OPTIONS } from "../registry.js";
import { findNeighbours } from "./neighbours.js";

/** A run takes minutes, and its record changes with each of its jobs. So polling it more often would gain little. */
const SHORTEST_PAUSE_MS = 2 * SECOND;

/** The runs of one workflow, in the order of their numbers. Order alone excludes nobody: pair it with a lock. */
export interface RunOrder {
  /**
   * Whether this run should go on, which it should unless a newer one has succeeded, and which run comes before it:
   * the nearest that is still live, or else the nearest. In Actions the first three options default to this run's.
   */
  shouldExecute(options?: {
    /** The workflow's file name or id. */
    workflow?: string;
    branch?: string;
    runNumber?: number;
    /** With `"completed"`, a newer run that failed or was cancelled suppresses this one too. */
    supersededBy?: "success" | "completed";
    /** How long to sit out a rate limit or an outage. The default is 20 seconds. */
    wait?: Duration;
    signal?: AbortSignal;
  }): Promise<{ execute: boolean; waitForPastRun: boolean; pastRunId?: number }>;
  /**
   * Waits until the past run has completed and `settle` has passed since, by GitHub's clock. If that run does
   * not succeed, any older one that is still live is waited for too. With no past run it returns at once.
   */
  shouldComplete(options: WaitOptions & { pastRunId: number | undefined; settle?: Duration }): Promise<void>;
}

/**
 * Keeps a workflow's runs in the order of their numbers. Needs `actions: read`, and stores nothing.
 * @group Run work in order
 */
export function createRunOrder(options?: ConnectionOptions): RunOrder {
  const connection = connect(options, RECIPE_OPTIONS);
  const client = connection.github();

  return {
    async shouldExecute(given) {
      const entries = {
        workflow: v.optional(input.label, /([^/@]+\.ya?ml)@/.exec(variable("GITHUB_WORKFLOW_REF") ?? "")?.[1]),
        branch: v.optional(input.text(1024), variable("GITHUB_HEAD_REF") ?? variable("GITHUB_REF_NAME")),
        runNumber: v.optional(input.wholeNumber(1), variable("GITHUB_RUN_NUMBER")),
        supersededBy: v.optional(input.oneOf("success", "completed"), "success"),
        wait: v.optional(input.pause(), 0),
        signal: input.signal,
      };
      const { supersededBy, wait, signal, ...own } = input.parseOptions(entries, given);
      const { workflow, branch, runNumber } = input.parseOptions(
        { workflow: input.label, branch: v.string(), runNumber: v.number() },
        own,
      );
      const search = {
        workflow: workflow.replace(/^.*\//, ""),
        branch: branch.trim().replace(/^refs\/heads\//, ""),
        runNumber,
      };
      const waiting = beginWaiting(workflow, connection, { wait, signal, pollInterval: Infinity });
      const { newer, older } = await findNeighbours(client, search, waiting);
      if (newer.some((run) => isOver(run) && (supersededBy === "completed" || run.conclusion === "success"))) {
        return { execute: false, waitForPastRun: false };
      }
      const live = older.find(isLive);
      return defined({ execute: true, waitForPastRun: live !== undefined, pastRunId: (live ?? older[0])?.id });
    },

    async shouldComplete(given) {
      const entries = {
        ...waitEntries,
        pastRunId: v.optional(input.wholeNumber(0), 0),
        settle: v.optional(input.pause(), 0),
      };
      const { pastRunId, settle, ...settings } = input.parseOptions(entries, given);
      const waiting = beginWaiting(undefined, connection, settings);
      let [awaited, settledAt]: [number | undefined, number] = [pastRunId || undefined, 0];
      await waitFor(waiting, async () => {
        while (awaited !== undefined) {
          const run = await getRun(client, awaited, waiting);
          if (isLive(run)) break;
          settledAt = Math.max(settledAt, (run.updated_at ?? 0) + settle);
          awaited = run.conclusion === "success" ? undefined : (await runBehind(client, run, waiting))?.id;
        }
        const settlingMs = settle > 0 ? settledAt - (client.clock.now()?.earliest ?? 0) : 0;
        if (awaited === undefined && settlingMs <= 0) return { done: undefined };
        const status =
          awaited === undefined ? `Run ${pastRunId} is still settling` : `Run ${awaited} has not completed`;
        return {
          status,
          holders: [],
          pause: { ms: awaited === undefined ? settlingMs : pauseBehindRunMs(monotonicNow() - waiting.startedAt) },
        };
      });
    },
  };
}

function pauseBehindRunMs(waitedMs: number): number {
  return Math.max(SHORTEST_PAUSE_MS, firstWaiterPauseMs(waitedMs));
}

/**
 * A run that failed may not have waited for older runs. This finds an older run that is live, or else the last that
 * succeeded.
 */
async function runBehind(client: GitHubClient, run: Run, operation: Operation): Promise<Run | undefined> {
  const { workflow_id: workflow, head_branch: branch, run_number: runNumber } = run;
  if (workflow === undefined || !branch || runNumber === undefined) return undefined;
  const { older } = await findNeighbours(client, { workflow: String(workflow), branch, runNumber }, operation);
  return older.find(isLive) ?? older.find(({ conclusion }) => conclusion === "success");
}

function isLive(run: Run): boolean {
  return !isOver(run);
}
