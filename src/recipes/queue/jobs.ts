// A queue's jobs with their payloads, which are read from the commits that created them.
import * as v from "valibot";
import { isReadable } from "../../engine/record/kind.js";
import type { Ledger } from "../../engine/commit/ledger.js";
import { Integer } from "../../support/commit-message.js";
import { LockError } from "../../support/errors.js";
import type { Operation } from "../../support/operation.js";
import type { QueueState } from "./record.js";

export interface Job {
  /** From 1, in order of creation. */
  id: number;
  /** The commit that created it. */
  commit: string;
  payload: string;
  state: "pending" | "running" | "finished" | "failed" | "cancelled";
}

const Details = v.object({
  job: Integer,
  payload: v.optional(v.string(), ""),
  encoding: v.optional(v.literal("base64")),
});
const ENDINGS = new Map<string, Job["state"]>([
  ["finish", "finished"],
  ["fail", "failed"],
  ["cancel", "cancelled"],
]);

/**
 * The jobs that were created at the commit `from` or before it, newest first, in the state that they had then.
 * @internal
 */
export async function* jobsFrom(
  ledger: Ledger<QueueState>,
  from: string,
  operation: Operation,
  pageSize?: number,
): AsyncGenerator<Job> {
  const endings = new Map<number, Job["state"]>();
  for await (const commit of ledger.branch.log(operation, { from, pageSize })) {
    const record = ledger.kind.decode(commit);
    // A hand-made commit that has since been repaired created no job.
    if (!isReadable(record)) continue;
    const details = v.safeParse(Details, record.change.details);
    if (!details.success) continue;
    const { job: id, payload, encoding } = details.output;
    const ending = ENDINGS.get(record.change.event);
    if (ending) endings.set(id, ending);
    if (record.change.event !== "create") continue;
    yield {
      id,
      commit: commit.sha,
      payload: encoding ? Buffer.from(payload, encoding).toString() : payload,
      state: endings.get(id) ?? "pending",
    };
  }
}

/** @internal */
export async function loadJob(
  ledger: Ledger<QueueState>,
  { id, commit }: QueueState["jobs"][number],
  operation: Operation,
): Promise<Job> {
  for await (const job of jobsFrom(ledger, commit, operation, 1)) {
    if (job.id === id) return job;
    if (job.id < id) break;
  }
  throw new LockError(
    "CORRUPT_STATE",
    `The commit that created job ${id} of "${ledger.name}" is gone. Cancel the job.`,
    { key: ledger.name },
  );
}
