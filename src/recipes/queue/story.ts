// What a queue's commits meant. A hold is one worker's attempt at one job.
import type { Release, Story } from "../../engine/record/story.js";
import { defined } from "../../support/objects.js";
import type { QueueState } from "./record.js";

const RELEASES = new Map<string, Release>([
  ["finish", { by: "holder", outcome: "finished" }],
  ["fail", { by: "holder", outcome: "failed" }],
  ["return", { by: "holder", outcome: "put back" }],
  ["cancel", { by: "other", outcome: "cancelled" }],
]);

const itemOf = (id: unknown): string | undefined => (typeof id === "number" ? `job ${id}` : undefined);

export const story: Story<QueueState> = {
  record: (key) => ({ kind: "queue", key }),
  about: (_, { jobs }, key) => defined({ kind: "queue", key, item: itemOf(jobs[0]?.id) }),
  reasonIn: ({ change: { details, by } }) => (typeof details?.message === "string" ? details.message : by.message),
  releaseOf: (_, { change }, { jobs }) =>
    change.details?.job === jobs[0]?.id ? RELEASES.get(change.event) : undefined,
  itemIn: ({ change }) => itemOf(change.details?.job),
  pending: ({ jobs, holders }) => jobs.slice(holders.length).flatMap(({ id }) => itemOf(id) ?? []),
  onceRemoved: "it numbers its jobs from 1 again",
};
