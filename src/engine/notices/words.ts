// Puts the engine's events into words.
import { formatDuration } from "../../support/duration.js";
import { describeHolders } from "../../support/holder.js";
import { safeLog, type Logger } from "../../support/logger.js";
import { formatTime, SECOND } from "../../support/time.js";
import type { Words } from "../../support/wording.js";
import { holderOf } from "../record/holds.js";
import type { Hold } from "../record/state.js";
import type { AcquiredNotice, Notice, NoticeLogger, Notify, StillWaitingNotice } from "./notice.js";

const RELEASED_BY = { work: "the work is done", "post-step": "the post step releases it" };

/** Sends each event to a logger, as one safe line. */
export function notifierFor(logger: Logger & Partial<NoticeLogger>): Notify {
  return (notice) => {
    const info = (line: string): void => (logger.onNotice ? logger.onNotice(notice, line) : logger.info?.(line));
    safeLog({ info, vocabulary: logger.vocabulary }).info((words) => describe(notice, words));
  };
}

function describe(notice: Notice, words: Words): string {
  switch (notice.type) {
    case "waiting":
      return notice.progress ?? `Waiting: ${notice.status}`;
    case "still-waiting":
      return describeLongWait(notice);
    case "acquired":
      return [describeTaking(notice), describeEnd(notice, words), ...notice.replaced.map(describeReplaced)].join(" ");
  }
}

function describeLongWait({ status, waitedMs, timeoutMs }: StillWaitingNotice): string {
  const inSeconds = (ms: number): string => formatDuration(Math.round(ms / SECOND) * SECOND);
  const limit = timeoutMs === Infinity ? "" : ` of at most ${inSeconds(timeoutMs)}`;
  return `Still waiting, after ${inSeconds(waitedMs)}${limit}.${status === undefined ? "" : ` ${status}.`}`;
}

function describeTaking({ headline, waitedMs }: AcquiredNotice): string {
  if (waitedMs === undefined) return `${headline.taken} with no wait.`;
  return `${headline.taken} after waiting ${formatDuration(Math.ceil(waitedMs / SECOND) * SECOND)}.`;
}

/** Lists all that can end the hold, and says so if the end of the job is not among them. */
function describeEnd({ headline, hold, releasedBy, renewedTtlMs, isInJob }: AcquiredNotice, words: Words): string {
  const { until, expiresAt } = hold;
  const ends = [releasedBy ? RELEASED_BY[releasedBy] : (headline.end ?? "it is released")];
  if (until) ends.push(`this ${boundTo(hold)} ends`);
  if (renewedTtlMs) ends.push(`${formatDuration(renewedTtlMs)} pass with no renewal`);
  else if (expiresAt !== undefined) ends.push(`it expires at ${formatTime(new Date(expiresAt))}`);

  const lasts = `The hold lasts until ${ends.join(" or ")}`;
  if (!isInJob || releasedBy || until?.job !== undefined) return `${lasts}.`;
  const advice =
    headline.end || until ? "" : words.advice("heldUntil", (name) => `To end it with the job, set ${name} to job.`);
  return `${lasts}, even if this job ends first.${advice}`;
}

function describeReplaced({ hold, by }: AcquiredNotice["replaced"][number]): string {
  const why = by === "expiry" ? "had expired" : `had ended with its ${boundTo(hold)}`;
  return `It replaces a hold that ${why}, of ${describeHolders([holderOf(hold)])}.`;
}

function boundTo({ until }: Hold): string {
  return until?.job === undefined ? "run" : "job";
}
