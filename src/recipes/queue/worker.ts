// Starting a queue's next job, and the loop that runs them all.
import { whoIs } from "../../ci/caller.js";
import type { Ledger } from "../../engine/commit/ledger.js";
import { acquire, Acquisition } from "../../engine/hold/acquisition.js";
import { guard, type Guarding } from "../../engine/hold/guard.js";
import type { Lease } from "../../engine/hold/lease.js";
import { bindingOf, type Lifetime } from "../../engine/hold/options.js";
import type { Outcome } from "../../engine/hold/outcome.js";
import type { Claim } from "../../engine/record/kind.js";
import { beginWaiting, type WaitSettings } from "../../engine/wait/waiting.js";
import { hasCode, LockError, wordedError } from "../../support/errors.js";
import { newId } from "../../support/id.js";
import { excerpt, messageOf } from "../../support/text.js";
import type { Words } from "../../support/wording.js";
import { loadJob, type Job } from "./jobs.js";
import type { QueueState } from "./record.js";
import { claimOf, endOwnJob, jobEndAfter, type JobEnd } from "./rules.js";

/** This much of a failed job's error goes into the commit. */
const FAILURE_LENGTH = 200;

type Settings = Lifetime & WaitSettings & { message?: string | undefined; postUnlock?: boolean | undefined };

interface Started {
  job: Job;
  lease: Lease<QueueState>;
  /** The commit that started the job. */
  commit: string;
  /** Sets how the lease's release will end the job. By default the release puts the job back. */
  conclude: (end: JobEnd, message?: string) => void;
}

/** Waits while another worker runs a job. Undefined once the queue is empty. */
export async function startNext(
  queue: Ledger<QueueState>,
  settings: Settings,
  isGoingOn = false,
): Promise<Started | undefined> {
  const { connection, name } = queue;
  const hold = { id: newId(), ...whoIs(connection.caller), until: bindingOf(connection, settings, name) };
  let job: Job | undefined;
  let conclusion: { end: JobEnd; message: string } = { end: "return", message: "" };
  const claim: Claim<QueueState> = {
    ...claimOf(name, hold, { ttlMs: settings.ttl, message: settings.message, isGoingOn }),
    // The payload is loaded before the job is started, so that no read can fail afterwards.
    async prepare({ jobs: [first] }, operation) {
      job = first && (await loadJob(queue, first, operation));
      return undefined;
    },
    end: (state, by) => endOwnJob(state, hold.id, conclusion.end, { ...by, message: conclusion.message }),
  };
  const acquisition = new Acquisition(queue, claim, beginWaiting(name, connection, settings), settings);
  const lease = await acquire(acquisition);
  if (!lease || !job) return undefined;
  const conclude = (end: JobEnd, message = ""): void => void (conclusion = { end, message });
  return { job: { ...job, state: "running" }, lease, commit: acquisition.commit?.sha ?? "", conclude };
}

/** Explains why `startJob` got no job. `first` is the queue's first job just afterwards. */
export function whyNotStarted(first: Job | undefined, words: Words): string {
  if (!first) return "Can't start job. The queue is empty.";
  const why = first.state === "running" ? "is still running" : "is not running, but another worker was ahead in line";
  const advice = words.advice("wait", (name) => `Allow more time with ${name}, or try again later.`);
  return `Can't start job. Job ${first.id} ${why}.${advice}`;
}

export async function work(
  queue: Ledger<QueueState>,
  settings: Settings,
  run: (job: Job, signal: AbortSignal) => unknown,
): Promise<{ finished: number; failed: number }> {
  const { log } = queue.connection;
  const counts = { finished: 0, failed: 0 };
  let lastLostJob: number | undefined;
  for (let started: Started | undefined; (started = await startNext(queue, settings, started !== undefined));) {
    const { job, lease, conclude } = started;
    let outcome: Outcome | undefined;
    const record: Guarding["record"] = (ended) => {
      outcome = ended.outcome;
      const why = outcome === "failed" ? messageOf(ended.error) : "";
      conclude(jobEndAfter(outcome), excerpt(why, FAILURE_LENGTH));
      if (outcome === "failed") log.warn(`A job of "${queue.name}" failed. ${why}`);
    };
    const runJob = (): unknown => {
      for (const signal of [lease.signal, settings.signal]) signal?.throwIfAborted();
      return run(job, lease.signal);
    };
    try {
      await guard(lease, runJob, { stop: settings.signal, record });
      if (outcome === "succeeded") counts.finished++;
    } catch (error) {
      // The guard has thrown the job's own error. If its release failed too, that is tried once more here, and thrown.
      if (outcome === "failed") await lease.release().then(() => counts.failed++);
      else if (hasCode(error, "LOCK_LOST")) log.warn(`Job ${job.id}: ${error.message}`);
      else if (outcome !== "stopped" || error instanceof LockError) throw error;
    }
    settings.signal?.throwIfAborted();
    if (outcome === "lost" && lastLostJob === job.id) throw lostTwiceError(queue.name, job);
    if (outcome === "lost") lastLostJob = job.id;
  }
  return counts;
}

/**
 * A callback that blocks for longer than the ttl loses its hold every time. The worker would repeat that job for ever.
 */
function lostTwiceError(key: string, { id }: Job): LockError {
  const lost = `This worker has twice lost its hold on job ${id} of "${key}", which is back in the queue.`;
  const advice = (name: string): string =>
    `Blocking code stalls renewals, so give a ${name} that is longer than a job.`;
  return wordedError("LOCK_LOST", (words) => lost + words.advice("ttl", advice), { key });
}
