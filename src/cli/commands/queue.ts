// The first four commands, and their outputs, have git-queue's names.
import { readFileSync } from "node:fs";
import type { Command } from "commander";
import { setOutputs } from "../../ci/outputs.js";
import { createJobQueue, type WorkerOptions } from "../../recipes/queue/api.js";
import { whyNotStarted } from "../../recipes/queue/worker.js";
import { LockError } from "../../support/errors.js";
import * as input from "../../support/input.js";
import { excerpt, messageOf } from "../../support/text.js";
import { onAbort } from "../../support/time.js";
import { Words } from "../../support/wording.js";
import { EXIT, ExitError } from "../output/exit-codes.js";
import type { Terminal } from "../output/terminal.js";
import { addRunner } from "../parse/command-line.js";
import { runChild } from "../process/child.js";
import { define, withHoldFlags, withRateLimitFlag } from "./define.js";

function printOutputs(terminal: Terminal, outputs: Record<string, string | number | boolean>): void {
  setOutputs(outputs);
  terminal.result(
    outputs,
    Object.entries(outputs).map(([name, value]) => `${name}=${String(value)}`),
  );
}

/** UTF-8, or the UTF-16 that PowerShell writes. Any other bytes would be stored as something else. */
function readPayload(path: string): string {
  try {
    const bytes = readFileSync(path === "-" ? 0 : path);
    const encoding = { fffe: "utf-16le", feff: "utf-16be" }[bytes.toString("hex", 0, 2)] ?? "utf-8";
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    if (text.includes("\0")) throw new Error("it has NUL bytes");
    return text;
  } catch (error) {
    throw new LockError(
      "INVALID_INPUT",
      `Cannot read the --payload-file "${path}": ${messageOf(error)}. It must be a text file in UTF-8.`,
    );
  }
}

export function addQueueCommands(program: Command): void {
  const queue = program.command("queue").description("run jobs one at a time, strictly in order");

  define<{ payload?: string; payloadFile?: string; wait?: string }>(
    withRateLimitFlag(queue.command("create-job <name>"))
      .description("add a job")
      .option("--payload <text>", "up to 32 KiB of text")
      .option("--payload-file <path>", "read it from a file, or with - from stdin"),
    ["queue create-job updates --payload v1.4"],
    async ({ name, flags: { payload, payloadFile, wait }, terminal, signal, connection }) => {
      if (payload !== undefined && payloadFile !== undefined)
        throw new LockError("INVALID_INPUT", "Give --payload or --payload-file, not both.");
      const { id, commit } = await createJobQueue(name, connection()).createJob(
        payloadFile === undefined ? payload : readPayload(payloadFile),
        { wait, signal },
      );
      printOutputs(terminal, { job_created: true, job_id: id, job_commit: commit });
    },
  );

  define(
    queue.command("next-job <name>").description("show the oldest job that has not ended"),
    ["queue next-job updates --json"],
    async ({ name, terminal, connection }) => {
      const job = await createJobQueue(name, connection()).nextJob();
      printOutputs(terminal, {
        job_found: job !== undefined,
        ...(job && { job_id: job.id, job_commit: job.commit, job_payload: job.payload }),
      });
    },
  );

  define<WorkerOptions>(
    withHoldFlags(
      queue
        .command("start-job <name>")
        .description("start the next job, and print its claim")
        .option("-m, --message <text>", "a note"),
    ),
    ["queue start-job updates --ttl 30m"],
    async ({ name, flags, terminal, signal, connection }) => {
      const jobs = createJobQueue(name, connection());
      const job = await jobs.startJob({ ...flags, signal });
      if (job) {
        return printOutputs(terminal, {
          job_started: true,
          job_id: job.id,
          job_commit: job.startCommit,
          job_claim: job.claim,
          job_payload: job.payload,
        });
      }
      const next = await jobs.nextJob();
      terminal.error(whyNotStarted(next, new Words(terminal.vocabulary)));
      return next ? EXIT.held : EXIT.failed;
    },
  );

  for (const [verb, output] of [
    ["finish", "job_finished"],
    ["fail", "job_failed"],
  ] as const) {
    define<{ claim: string; message?: string }>(
      queue
        .command(`${verb}-job <name>`)
        .description(`${verb} the running job`)
        .requiredOption("--claim <claim>", "the job_claim of start-job")
        .option("-m, --message <text>", "a note"),
      [`queue ${verb}-job updates --claim "$claim"`],
      async ({ name, flags: { claim, message }, terminal, connection }) => {
        const { id, commit } = await createJobQueue(name, connection())[`${verb}Job`](claim, { message });
        printOutputs(terminal, { [output]: true, job_id: id, job_commit: commit });
      },
    );
  }

  define(
    queue
      .command("cancel-job <name> <id>")
      .description("end a pending job, or a running one without waiting for its worker")
      .option("-m, --message <text>", "why"),
    ["queue cancel-job updates 7"],
    async ({ name, rest, flags, terminal, connection }) => {
      const id = input.parseInput(input.wholeNumber(1), rest[0], "The job's id");
      printOutputs(terminal, { job_cancelled: await createJobQueue(name, connection()).cancelJob(id, flags) });
    },
  );

  define<{ all?: boolean }>(
    queue.command("list <name>").description("show the jobs that have not ended").option("--all", "the ended ones too"),
    ["queue list updates"],
    async ({ name, flags, terminal, connection }) => {
      const jobs = await createJobQueue(name, connection()).list(flags);
      terminal.table(
        jobs,
        ["JOB", "STATE", "PAYLOAD"],
        jobs.map(({ id, state, payload }) => [String(id), state, excerpt(payload, 80)]),
        "The queue is empty.",
      );
    },
  );

  define<WorkerOptions>(
    withHoldFlags(addRunner(queue, "work", "name"), "1h").description(
      "run a command for each job, with JOB_ID and JOB_PAYLOAD set, until the queue is empty",
    ),
    ["queue work updates -- ./update.sh"],
    async (session) => {
      const { name, flags, terminal, signal, connection } = session;
      // A command that cannot be started is no fault of the job's. Stopping the worker puts the job back.
      const stop = new AbortController();
      onAbort(signal, (reason) => stop.abort(reason));
      const counts = await createJobQueue(name, connection()).work(
        async ({ id, payload }, lost) => {
          const code = await runChild(session, { JOB_ID: String(id), JOB_PAYLOAD: payload }, lost).catch(
            (error: unknown) => {
              if (error instanceof ExitError) stop.abort(error);
              throw error;
            },
          );
          if (code !== 0) throw new Error(`Job ${id} exited with ${code}.`);
        },
        { ...flags, signal: stop.signal },
      );
      terminal.info(`${counts.finished} finished, ${counts.failed} failed.`);
      terminal.result(counts);
      return counts.failed > 0 ? EXIT.failed : 0;
    },
  );
}
