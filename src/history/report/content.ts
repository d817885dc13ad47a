// What every report says, as plain text. Each format escapes it in its own way.
import { formatDuration } from "../../support/duration.js";
import { compareText, groupBy } from "../../support/objects.js";
import { nameOf } from "../../support/subject.js";
import { excerpt } from "../../support/text.js";
import { formatTime, SECOND } from "../../support/time.js";
import { statsByActor, statsOf, type Audit, type HoldStats } from "../audit.js";
import type { AuditedHold } from "../holds.js";

/** A reason is cut to this length in a table, so that a row stays about one line long. */
const MESSAGE_LENGTH = 100;
/**
 * Taking a free key takes a few requests. Any longer than this was a real delay, such as a rate limit, and is shown.
 */
const MAX_OVERHEAD_MS = 10 * SECOND;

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

/** How long the hold lasted, or has lasted so far if it is still open. */
export function lengthOf({ durationMs, acquiredAt }: AuditedHold, { asOf }: Audit): number {
  return durationMs ?? Math.max(0, asOf.getTime() - acquiredAt.getTime());
}

/** How long the hold waited, if that was recorded. The requests that take a free key do not count as a wait. */
export function waitOf({ waitedMs, uncontended }: AuditedHold): number | undefined {
  return uncontended && waitedMs !== undefined && waitedMs < MAX_OVERHEAD_MS ? 0 : waitedMs;
}

export function titleOf({ key, all }: Audit): string {
  return `Lock audit: ${key ?? (all ? "all keys and recipes" : "all keys")}`;
}

/** Says what the figures count, where that is not obvious. */
export function scopeLines({ since, until, holds }: Audit): string[] {
  const bounds = [since && `from ${formatTime(since)}`, until && `until ${formatTime(until)}`].filter(Boolean);
  return [
    ...(bounds.length > 0 ? [`Holds that were open at some time ${bounds.join(" ")}, at their whole length.`] : []),
    ...(holds.some(({ endedBy }) => !endedBy) ? ["A hold that has not ended counts with its length so far."] : []),
  ];
}

/** The holds that share a name, such as those of one key. */
export interface Group {
  name: string;
  holds: AuditedHold[];
  heldMs: number;
  /** Absent where no hold records its wait. */
  waited?: { totalMs: number; longestMs: number };
}

/** The hold's name without its `item`, so that all the items of one record form one group. */
export function groupNameOf({ kind, key, project }: AuditedHold): string {
  return nameOf({ kind, key, project });
}

/** Groups the holds by name. The group for which callers waited longest comes first. */
export function groupsOf(audit: Audit, nameOfHold = groupNameOf): Group[] {
  const byName = groupBy(audit.holds, nameOfHold);
  const groups = [...byName].map(([name, holds]): Group => {
    const waits = holds.flatMap((hold) => waitOf(hold) ?? []);
    const totalMs = waits.reduce((sum, ms) => sum + ms, 0);
    const longestMs = waits.reduce((most, ms) => Math.max(most, ms), 0);
    const heldMs = holds.reduce((sum, hold) => sum + lengthOf(hold, audit), 0);
    return { name, holds, heldMs, waited: waits.length > 0 ? { totalMs, longestMs } : undefined };
  });
  const totalWait = ({ waited }: Group): number => waited?.totalMs ?? 0;
  return groups.sort((a, b) => totalWait(b) - totalWait(a) || b.heldMs - a.heldMs || compareText(a.name, b.name));
}

export function groupRows(groups: Group[]): string[][] {
  const rows = groups.map(({ name, holds, heldMs, waited }) => [
    name,
    String(holds.length),
    ...[heldMs, waited?.totalMs, waited?.longestMs].map((ms) => (ms === undefined ? "-" : formatDuration(ms))),
  ]);
  return [["Key", "Holds", "Held", "Waited", "Longest wait"], ...rows];
}

/**
 * Statistics in which an open hold counts with its length so far. `audit.stats` leaves open holds out of its durations.
 */
function statsSoFar(holds: AuditedHold[], audit: Audit): HoldStats {
  return statsOf(holds, (hold) => lengthOf(hold, audit));
}

export function summaryOf(audit: Audit): [name: string, value: string][] {
  const stats = statsSoFar(audit.holds, audit);
  const time = (ms: number): string => (stats.holds > 0 ? formatDuration(ms) : "-");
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

export function actorRows(audit: Audit): string[][] {
  const actors = statsByActor(audit.holds, (holds) => statsSoFar(holds, audit));
  const rows = actors.map(({ actor, holds, open, endedBy, totalMs, medianMs, p95Ms, longestMs }) => [
    actor,
    String(holds),
    String(holds - open - endedBy.holder),
    ...[medianMs, p95Ms, longestMs, totalMs].map(formatDuration),
  ]);
  return [["Actor", "Holds", "Not released by holder", "Median", "95th", "Longest", "Total"], ...rows];
}

export const HOLD_COLUMNS = ["Key", "Taken (UTC)", "Actor", "Waited", "Held", "Ended", "Run", "Message"] as const;

export function holdCells(hold: AuditedHold, audit: Audit): Record<(typeof HOLD_COLUMNS)[number], string> {
  const run = /\/runs\/(\d+)/.exec(hold.runUrl ?? "")?.[1];
  const waitMs = waitOf(hold);
  return {
    Key: nameOf(hold),
    "Taken (UTC)": formatTime(hold.acquiredAt).replace("T", " ").replace("Z", ""),
    Actor: ownerOf(hold, audit) === undefined ? hold.actor : `${hold.actor} for ${hold.owner ?? ""}`,
    Waited: waitMs === undefined ? "-" : formatDuration(waitMs),
    Held: formatDuration(lengthOf(hold, audit)),
    Ended: (hold.outcome ?? OUTCOME_NAMES[outcomeOf(hold)]) + (hold.releasedBy ? ` by ${hold.releasedBy}` : ""),
    Run: [run, hold.pullRequest && `PR ${hold.pullRequest}`].filter(Boolean).join(", "),
    Message: audit.all ? hold.message : excerpt(hold.message, MESSAGE_LENGTH),
  };
}

/** The owner to show. A recipe often makes the actor or the `item` the owner, and the row shows those already. */
function ownerOf({ owner, actor, item }: AuditedHold, { all }: Audit): string | undefined {
  return all && (owner === actor || owner === item) ? undefined : owner;
}

export function problemLines({ problems }: Audit): string[] {
  return problems.map(
    ({ key, sha, date, problem }) => `Commit ${sha} of ${key} (${formatTime(date)}) was left out: ${problem}.`,
  );
}
