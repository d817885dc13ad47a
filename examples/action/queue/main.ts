import type { JobQueue } from "branch-lock";
import { whyNotStarted } from "../../../src/recipes/queue/worker.js";
import { excerpt } from "../../../src/support/text.js";
import { Words } from "../../../src/support/wording.js";
import {
  choice,
  keepForPostStep,
  recall,
  refusal,
  refuseEmpty,
  remember,
  secondsAsMs,
  text,
  vocabulary,
  warnOfEmpty,
} from "../inputs.js";
import { log, runStep, setOutputs } from "../step.js";
import { openQueue, QUEUE_INPUTS, queueName } from "./queue.js";

type Action = (queue: JobQueue, signal: AbortSignal) => Promise<void>;

const INPUT_NAMES = { jobId: "workflow_job_id", ttl: "ttl", payload: "job_payload", claim: "job_claim" };

/** This many characters always fit in a message, so that a long note never keeps a job from ending. */
const LONGEST_NOTE = 2000;

/** Why each of these inputs of git-queue's has no effect. */
const WITHOUT_EFFECT = {
  git_repo_dir: "the queue has a branch of its own on GitHub, and needs no checkout and no push",
  git_commit_gpg_sign: "the commits are made by GitHub's API, not by git",
  git_commit_no_gpg_sign: "the commits are made by GitHub's API, not by git",
  job_id: "jobs are numbered and started in order",
};

const note = (): { message: string } => ({ message: excerpt(text("job_payload") ?? "", LONGEST_NOTE) });

async function create(queue: JobQueue, signal: AbortSignal): Promise<void> {
  const wait = secondsAsMs("max_wait_seconds") || undefined;
  const { id, commit } = await queue.createJob(text("job_payload"), { wait, signal });
  setOutputs({ job_created: true, job_id: id, job_commit: commit });
  log.info(`Created job ${id}.`);
}

async function next(queue: JobQueue): Promise<void> {
  const job = await queue.nextJob();
  setOutputs({ job_found: !!job, ...(job && { job_id: job.id, job_commit: job.commit, job_payload: job.payload }) });
  log.info(job ? `Job ${job.id} is next, and is ${job.state}.` : "The queue is empty.");
}

async function start(queue: JobQueue, signal: AbortSignal): Promise<void> {
  keepForPostStep(QUEUE_INPUTS);
  const options = { wait: secondsAsMs("max_wait_seconds"), ttl: text("ttl"), postUnlock: true, signal };
  const job = await queue.startJob({ ...options, ...note() });
  if (!job) throw new Error(whyNotStarted(await queue.nextJob(), new Words(vocabulary)));
  remember("CLAIM", queueName(), job.claim);
  const { id, startCommit, payload, claim } = job;
  setOutputs({ job_started: true, job_id: id, job_commit: startCommit, job_payload: payload, job_claim: claim });
}

function ending(verb: "finish" | "fail"): Action {
  return async (queue) => {
    refuseEmpty("job_claim");
    const claim = text("job_claim") ?? recall("CLAIM", queueName());
    if (claim === undefined)
      throw refusal(`Can't ${verb} job. This job started none. Give the output "job_claim" of the one that did.`);
    const { id, commit } = await queue[`${verb}Job`](claim, note());
    setOutputs({ [`job_${verb}ed`]: true, job_id: id, job_commit: commit });
    log.info(`Job ${id} has ${verb}ed.`);
  };
}

await runStep(INPUT_NAMES, async (signal) => {
  const action = choice<Action>("action", {
    "create-job": create,
    "next-job": next,
    "start-job": start,
    "finish-job": ending("finish"),
    "fail-job": ending("fail"),
  });
  warnOfEmpty({ key_prefix: "the branch has no prefix", ttl: "a claim lapses with the run" });
  for (const [name, why] of Object.entries(WITHOUT_EFFECT))
    if (text(name) !== undefined) log.warn(`The input "${name}" has no effect: ${why}.`);
  await action(openQueue(), signal);
});
