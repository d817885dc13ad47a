import * as v from "valibot";
import { whoIs } from "../../ci/caller.js";
import { Ledgers } from "../../engine/commit/ledgers.js";
import { connect, type ConnectionOptions } from "../../engine/connect.js";
import { holdEntries, parseHoldOptions, scoped, writeEntries } from "../../engine/hold/options.js";
import { outcomeOfJob, recording } from "../../engine/hold/outcome.js";
import { notedFor, postStepEntries, releaseNoted, type PostStepOptions } from "../../engine/hold/post-step.js";
import { releaseById } from "../../engine/hold/release.js";
import { waitEntries } from "../../engine/wait/waiting.js";
import type { AcquireOptions } from "../../lock/options.js";
import { isHeld, LockError } from "../../support/errors.js";
import * as input from "../../support/input.js";
import { RECIPE_OPTIONS } from "../registry.js";
import { jobsFrom, loadJob, type Job } from "./jobs.js";
import type { QueueState } from "./record.js";
import { create, endJob, endOwnJob, QUEUE, type JobEnd } from "./rules.js";
import { startNext, work } from "./worker.js";

/** Half of a record's 64 KiB, which leaves room for the line and the list of jobs. */
const MAX_PAYLOAD_BYTES = 32 * 1024;
/** The list of this many jobs takes about half of a record. */
const MAX_JOBS = 500;
/** Up to this many jobs are fetched one by one. For more, reading the history by the page takes fewer requests. */
const FEW_JOBS = 3;

/** How long a worker waits for the job before its own, and when its own counts as abandoned. */
export type WorkerOptions = Pick<AcquireOptions, "wait" | "signal" | "pollInterval" | "ttl" | "heldUntil">;

export interface StartedJob extends Job {
  /** Needed to finish or fail the job, from this process or another. */
  claim: string;
  /** The commit that started it. */
  startCommit: string;
}

/** Jobs that run one at a time, strictly in order. A dead worker's job is started again, so it may run twice. */
export interface JobQueue {
  /** Adds a job with up to 32 KiB of text. A lost reply never makes it twice. */
  createJob(payload?: string): Promise<Job>;
  /** It waits out a rate limit, however long. `wait` and `signal` bound that. */
  createJob(payload: string | undefined, options: Pick<WorkerOptions, "wait" | "signal">): Promise<Job>;
  /** The oldest job that has not ended, running or not. */
  nextJob(): Promise<Job | undefined>;
  /**
   * Starts the next job. Undefined if there is none, or another is still running when `wait` is up.
   * In Actions the claim lapses with the run, unless `heldUntil` or `ttl` says otherwise. A `ttl` is not renewed.
   */
  startJob(options?: WorkerOptions & { message?: string }): Promise<StartedJob | undefined>;
  /** In an action's main step: as {@link startJob}, with the job noted for {@link postUnlock}. */
  startJob(options: WorkerOptions & { message?: string; postUnlock: boolean }): Promise<StartedJob | undefined>;
  /**
   * In its post step: puts that job back if it has not ended, and the workflow's job has failed or was cancelled.
   * Otherwise a later job of the run may still finish it. Returns whether it was put back.
   */
  postUnlock(options?: PostStepOptions): Promise<boolean>;
  /** Returns the commit that ended the job. Rejects with `NOT_HOLDER` if it has ended, or was started anew. */
  finishJob(claim: string | StartedJob, options?: { message?: string }): Promise<{ id: number; commit: string }>;
  /** As {@link finishJob}, for a job that did not succeed. The queue goes on with the next. */
  failJob(claim: string | StartedJob, options?: { message?: string }): Promise<{ id: number; commit: string }>;
  /** Ends a pending or running job. Returns whether there was one. A running job's worker is not waited for. */
  cancelJob(id: number, options?: { message?: string }): Promise<boolean>;
  /** The jobs that have not ended, oldest first. With `all`, which reads the whole history, the ended ones too. */
  list(options?: { all?: boolean }): Promise<Job[]>;
  /**
   * Runs jobs until the queue is empty, each held as {@link Locks.withLock} holds a key. A job whose callback throws
   * is failed, and the loop goes on. If `signal` aborts or the hold is lost during a job, that job is put back, whether
   * its callback returns or throws.
   * `wait` is how long it waits on other workers, by default an hour.
   */
  work(
    run: (job: Job, signal: AbortSignal) => unknown,
    options?: WorkerOptions,
  ): Promise<{ finished: number; failed: number }>;
}

const messageEntry = { message: v.optional(input.message) };

/**
 * A job queue on the branch `queue__<name>`.
 * @group Run work in order
 */
export function createJobQueue(name: string, options?: ConnectionOptions): JobQueue {
  const connection = connect(options, RECIPE_OPTIONS);
  const { caller } = connection;
  const queues = new Ledgers(connection, QUEUE);
  const queue = queues.get(name);
  const key = queue.name;

  async function end(outcome: JobEnd, given: unknown, settings: unknown): Promise<{ id: number; commit: string }> {
    const claim = input.parseArgument(
      input.label,
      v.is(v.object({ claim: v.string() }), given) ? given.claim : given,
      "claim",
      key,
    );
    const { message } = input.parseOptions(messageEntry, settings, key);
    let hasLapsed = false as boolean;
    const ended = await queue.update(recording(queue.writeOperation()), ({ state }) => {
      hasLapsed = state.holders.length === 0;
      const [id, write] = [state.jobs[0]?.id ?? 0, endOwnJob(state, claim, outcome, whoIs(caller, message))];
      if (write) return { result: { id, commit: "" }, resultOf: ({ sha }) => ({ id, commit: sha }), write };
      const why = "its job has ended, or was started anew by another worker. Leave the job alone";
      return new LockError("NOT_HOLDER", `The claim ${claim} holds no job of "${key}": ${why}.`, { key });
    });
    if (hasLapsed)
      connection.log.warn(
        `The claim on job ${ended.id} of "${key}" had lapsed. It still counts, since no other worker has started the job.`,
      );
    return ended;
  }

  const withRunning = ({ holders, jobs: [first] }: QueueState, job: Job): Job =>
    holders.length > 0 && job.id === first?.id ? { ...job, state: "running" } : job;

  return {
    async createJob(given: unknown = "", settings?: unknown) {
      const payload = input.parseArgument(input.text(MAX_PAYLOAD_BYTES), given, "payload", key);
      return queue.update<Job>(queue.writeOperation(input.parseOptions(writeEntries, settings, key)), ({ state }) => {
        if (state.jobs.length >= MAX_JOBS)
          return new LockError("INVALID_INPUT", `"${key}" is full, at ${MAX_JOBS} jobs. Run or cancel some first.`, {
            key,
          });
        const write = create(state, payload, whoIs(caller));
        const job: Job = { id: write.state.lastId, commit: "", payload, state: "pending" };
        return { result: job, resultOf: ({ sha }) => ({ ...job, commit: sha }), write };
      });
    },

    async nextJob() {
      const state = await queue.update(queue.operation(), (view) => ({ result: view.state }), {
        jobsToCheck: (view) => view.state.holders,
      });
      const [first] = state.jobs;
      return first && withRunning(state, await loadJob(queue, first, queue.operation()));
    },

    async startJob(given: unknown) {
      const entries = { ...holdEntries, ...messageEntry, postUnlock: v.optional(input.flag) };
      const settings = parseHoldOptions(connection.log, entries, given, key);
      const heldUntil = settings.heldUntil ?? (caller.run && !settings.ttl ? "run" : undefined);
      try {
        const started = await startNext(queue, { ...settings, heldUntil });
        return started && { ...started.job, claim: started.lease.id, startCommit: started.commit };
      } catch (error) {
        if (isHeld(error)) return undefined;
        throw error;
      }
    },

    async postUnlock(settings) {
      const { jobStatus, signal } = input.parseOptions(postStepEntries, settings, key);
      const consequence = "a job that was started and not finished is left until its claim lapses";
      const hasEndedBadly = (): boolean =>
        ["failed", "stopped"].includes(outcomeOfJob(jobStatus, connection.log, consequence));
      // If the main step never got its claim, no later job can finish it. So that job is always put back.
      const left = notedFor(queues, signal).filter(
        ({ ledger, pending }) => ledger.name === key && (!pending.held || hasEndedBadly()),
      );
      const returned = await releaseNoted(left, ({ ledger, pending: { id }, operation }) =>
        releaseById(ledger, id, (state, by) => endOwnJob(state, id, "return", by), whoIs(caller), operation),
      );
      return returned.length > 0;
    },

    finishJob: (claim, settings) => end("finish", claim, settings),
    failJob: (claim, settings) => end("fail", claim, settings),

    async cancelJob(given, settings) {
      const id = input.parseInput(input.wholeNumber(1), given, "The job's id", key);
      const { message } = input.parseOptions(messageEntry, settings, key);
      return queue.update(queue.writeOperation(), ({ state }) => {
        const exists = state.jobs.some((job) => job.id === id);
        return { result: exists, write: exists ? endJob(state, id, "cancel", whoIs(caller, message)) : undefined };
      });
    },

    async list(settings) {
      const { all } = input.parseOptions({ all: v.optional(input.flag) }, settings, key);
      const operation = queue.operation();
      const head = await queue.branch.read(operation);
      const { state } = await queue.checkedView(operation, undefined, head);
      const oldest = all ? 1 : state.jobs[0]?.id;
      if (!head || oldest === undefined) return [];
      if (!all && state.jobs.length <= FEW_JOBS)
        return Promise.all(state.jobs.map(async (job) => withRunning(state, await loadJob(queue, job, operation))));
      const jobs: Job[] = [];
      for await (const job of jobsFrom(queue, head.sha, operation)) {
        if (all || job.state === "pending") jobs.push(withRunning(state, job));
        if (job.id <= oldest) break;
      }
      return jobs.reverse();
    },

    async work(callback, given) {
      const run = input.parseInput(input.callback<typeof callback>(), callback, "The first argument", key);
      return work(
        queue,
        scoped(connection, parseHoldOptions(connection.log, { ...holdEntries, ...waitEntries }, given, key)),
        run,
      );
    },
  };
}
