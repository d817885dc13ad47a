// An audit: the holds of one record or of many, with statistics.
import { compareText, defined, groupBy } from "../support/objects.js";
import type { Operation } from "../support/operation.js";
import type { Source } from "./commits.js";
import { readHolds, type AuditedHold, type AuditProblem } from "./holds.js";

/** Figures over some holds. Durations count ended holds only, and are 0 where there are none. */
export interface HoldStats {
  holds: number;
  /** How many of the holds have not ended. */
  open: number;
  endedBy: Record<NonNullable<AuditedHold["endedBy"]>, number>;
  totalMs: number;
  /** The median, by the nearest-rank method, like `p95Ms`. */
  medianMs: number;
  p95Ms: number;
  longestMs: number;
}

export interface AuditOptions {
  /** Only the holds that were open at or after this time. Reading stops at the start of the oldest. */
  since?: Date;
  /** Only the holds that began at or before this time. */
  until?: Date;
  /** Also covers environments, freezes, deployments, queues' jobs and turns. */
  all?: boolean;
  signal?: AbortSignal;
}

export interface Audit {
  /** Absent where the audit covers every key. */
  key?: string;
  /** The span that was asked for. A hold that reaches beyond the span keeps its true times. */
  since?: Date;
  until?: Date;
  all?: true;
  /** The store's time when the audit ended. Holds that are still open have lasted until then. */
  asOf: Date;
  /** Oldest first. */
  holds: AuditedHold[];
  /** `actors` has the same figures for each actor, longest total first. */
  stats: HoldStats & { actors: (HoldStats & { actor: string })[] };
  problems: AuditProblem[];
}

/** @internal */
export async function readAudit(sources: Source[], options: AuditOptions, operation: Operation): Promise<Audit> {
  const { since, until, all } = options;
  const parts = [];
  for (const source of sources)
    parts.push(await readHolds(source, { since, until, all, name: operation.key }, operation));
  const holds = parts.flatMap((part) => part.holds);
  // One record's holds are already in commit order, which is right even if the writers' clocks were not.
  if (sources.length > 1) holds.sort((a, b) => a.acquiredAt.getTime() - b.acquiredAt.getTime());

  return defined({
    key: operation.key,
    since,
    until,
    all: all || undefined,
    asOf: new Date(sources[0]?.ledger.branch.now().earliest ?? Date.now()),
    holds,
    stats: { ...statsOf(holds), actors: statsByActor(holds, statsOf) },
    problems: parts.flatMap((part) => part.problems),
  });
}

/**
 * Each actor's statistics, longest total first.
 * @internal
 */
export function statsByActor(
  holds: AuditedHold[],
  summarise: (holds: AuditedHold[]) => HoldStats,
): Audit["stats"]["actors"] {
  const actors = [...groupBy(holds, ({ actor }) => actor)].map(([actor, own]) => ({ actor, ...summarise(own) }));
  return actors.sort((a, b) => b.totalMs - a.totalMs || compareText(a.actor, b.actor));
}

/**
 * The durations count the holds that `lengthOf` gives a length for: by default, those that have ended.
 * @internal
 */
export function statsOf(
  holds: AuditedHold[],
  lengthOf = (hold: AuditedHold): number | undefined => hold.durationMs,
): HoldStats {
  const durations = holds.flatMap((hold) => lengthOf(hold) ?? []).sort((a, b) => a - b);
  const rank = (share: number): number => durations[Math.ceil(durations.length * share) - 1] ?? 0;
  const endedBy = { holder: 0, other: 0, expiry: 0, "run-ended": 0 };
  for (const hold of holds) if (hold.endedBy) endedBy[hold.endedBy]++;
  return {
    holds: holds.length,
    open: holds.filter(({ durationMs }) => durationMs === undefined).length,
    endedBy,
    totalMs: durations.reduce((sum, each) => sum + each, 0),
    medianMs: rank(0.5),
    p95Ms: rank(0.95),
    longestMs: rank(1),
  };
}
