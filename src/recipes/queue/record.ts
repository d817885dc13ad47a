// A job queue's record. A payload stands only in the commit that creates its job; the head points at those commits.
import * as v from "valibot";
import { STORED, UNUSED, type Hold, type State } from "../../engine/record/state.js";
import { Integer, storedSize, Timestamp } from "../../support/commit-message.js";
import { codecOf } from "../envelope.js";

/** A payload up to this size is stored as text even if base64 would be shorter, so that `git log` can show it. */
const READABLE_PAYLOAD_BYTES = 4096;

/** A queue has at most one holder: the worker that is running its first job. */
export interface QueueState extends State {
  lastId: number;
  /** Oldest first. */
  jobs: { id: number; commit: string }[];
  /**
   * The last worker to start the first job. It may end that job until another worker starts it, even after its hold is
   * over.
   */
  worker?: Hold | undefined;
}

const Stored = v.object({
  lastId: Integer,
  jobs: v.array(v.looseObject({ id: Integer, commit: v.optional(v.pipe(v.string(), v.regex(/^[0-9a-f]*$/)), "") })),
  // `lapsed` marks a hold that was found to be over. It copies `expiresAt`, so that a later renewal makes the mark
  // void.
  worker: v.optional(v.looseObject({ ...STORED.hold, lapsed: v.optional(Timestamp) })),
});

export const codec = codecOf<QueueState, v.InferOutput<typeof Stored>>({
  name: "queue",
  schema: Stored,
  waiter: {},
  // This leaves room for the largest payload.
  lineBytes: 24 * 1024,
  adding: ["create", "start", "recover", "wait"],
  read: ({ lastId, jobs, worker }, { sha }) => ({
    ...UNUSED,
    lastId,
    // A commit cannot know its own id while it is written.
    jobs: jobs.map((job) => (job.commit ? job : { ...job, commit: sha })),
    worker,
    holders: worker && worker.lapsed !== (worker.expiresAt ?? 0) ? [worker] : [],
  }),
  write: ({ lastId, jobs, holders: [running], worker }) => ({
    lastId,
    jobs,
    worker: running ?? (worker && { ...worker, lapsed: worker.expiresAt ?? 0 }),
  }),
});

/** Stores a payload as text, unless JSON's escapes would take more room than base64. */
export function storePayload(payload: string): { payload: string; encoding?: "base64" } {
  const base64 = Buffer.from(payload).toString("base64");
  const isLossless = Buffer.from(base64, "base64").toString() === payload;
  const isLarger = storedSize(payload) > Math.max(base64.length, READABLE_PAYLOAD_BYTES);
  return isLarger && isLossless ? { payload: base64, encoding: "base64" } : { payload };
}
