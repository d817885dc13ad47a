// What every report says, as plain text. Each format escapes it in its own way.
import { formatDuration } from "../../support/duration.js";
import { excerpt } from "../../support/text.js";
import { formatTime } from "../../support/time.js";
import type { Audit } from "../audit.js";
import type { AuditedHold } from "../holds.js";

export type Outcome = NonNullable<AuditedHold["endedBy"]> | "open";

export const OUTCOME_NAMES: Record<Outcome, string> = {
  holder: "released",
  other: "forced",
  expiry: "expired",
  "run-ended": "run ended",
  open: "still held",
};

export function outcomeOf({ endedBy }: AuditedHold): Outcome {
  return endedBy ?? "open";
}

/** For a hold that is still open, so far. */
export function lengthOf({ durationMs, acquiredAt }: AuditedHold, { asOf }: Audit): number {
  return durationMs ?? Math.max(0, asOf.getTime() - acquiredAt.getTime());
}

export function titleOf({ key }: Audit): string {
  return `Lock audit: ${key ?? "all keys"}`;
}

export function summaryOf({ stats }: Audit): [name: string, value: string][] {
  const time = (ms: number): string => (stats.holds > stats.open ? formatDuration(ms) : "-");
  return [
    ["Holds", String(stats.holds)],
    ["Still held", String(stats.open)],
    ["Forced", String(stats.endedBy.other)],
    ["Expired", String(stats.endedBy.expiry)],
    ["Run ended", String(stats.endedBy["run-ended"])],
    ["Median", time(stats.medianMs)],
    ["95th percentile", time(stats.p95Ms)],
    ["Longest", time(stats.longestMs)],
    ["Total held", time(stats.totalMs)],
  ];
}

export function actorRows({ stats }: Audit): string[][] {
  const rows = stats.actors.map(({ actor, holds, open, endedBy, totalMs, medianMs, p95Ms, longestMs }) => [
    actor,
    String(holds),
    String(holds - open - endedBy.holder),
    ...[medianMs, p95Ms, longestMs, totalMs].map((ms) => (holds > open ? formatDuration(ms) : "-")),
  ]);
  return [["Actor", "Holds", "Not released by holder", "Median", "95th", "Longest", "Total"], ...rows];
}

export const HOLD_COLUMNS = ["Key", "Taken (UTC)", "Actor", "Waited", "Held", "Ended", "Run", "Message"] as const;

export function holdCells(hold: AuditedHold, audit: Audit): Record<(typeof HOLD_COLUMNS)[number], string> {
  const run = /\/runs\/(\d+)/.exec(hold.runUrl ?? "")?.[1];
  return {
    Key: hold.key,
    "Taken (UTC)": formatTime(hold.acquiredAt).replace("T", " ").replace("Z", ""),
    Actor: hold.owner === undefined ? hold.actor : `${hold.actor} for ${hold.owner}`,
    Waited: hold.waitedMs === undefined ? "-" : formatDuration(hold.waitedMs),
    Held: formatDuration(lengthOf(hold, audit)),
    Ended: OUTCOME_NAMES[outcomeOf(hold)] + (hold.releasedBy ? ` by ${hold.releasedBy}` : ""),
    Run: [run, hold.pullRequest && `PR ${hold.pullRequest}`].filter(Boolean).join(", "),
    Message: excerpt(hold.message, 100),
  };
}

export function problemLines({ problems }: Audit): string[] {
  return problems.map(
    ({ key, sha, date, problem }) => `Commit ${sha} of ${key} (${formatTime(date)}) was left out: ${problem}.`,
  );
}
