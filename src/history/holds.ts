// Turns a record's commits into holds. Commits are read newest first, so a hold's end is seen before its start. Each
// hold is tracked back from its end to the commit that began it, and no commit is kept in memory.
import type { Ledger } from "../engine/commit/ledger.js";
import { holderOf } from "../engine/record/holds.js";
import { isReadable } from "../engine/record/kind.js";
import { BRANCH_MADE, type Entry, type Hold, type State } from "../engine/record/state.js";
import type { Commit } from "../store/store.js";
import type { Holder } from "../support/holder.js";
import { defined } from "../support/objects.js";
import type { Operation } from "../support/operation.js";
import { nameOf, type Subject } from "../support/subject.js";
import { SECOND } from "../support/time.js";
import { commitsOf, diffHolds, matchesName, subjectOf, type HoldEnd, type Source } from "./commits.js";

/** One hold, from the commit that took the key to the one that ended it. */
export interface AuditedHold extends Holder {
  key: string;
  /** How long the call took to get the key, including its own requests. lock-action does not record that. */
  waitedMs?: number;
  /** Set if nobody stood in the call's way, so that `waitedMs` is only the time that the store took. */
  uncontended?: true;
  releasedAt?: Date;
  durationMs?: number;
  /** `"other"` is a release by force from outside the holder's run. Absent while it lasts. */
  endedBy?: "holder" | "other" | "expiry" | "run-ended";
  /** With `"other"`: the login that released it. */
  releasedBy?: string;
  /** Only with `all`, as are `item`, `project` and `outcome`. See {@link Subject}. */
  kind?: Subject["kind"];
  item?: string;
  project?: string;
  /**
   * Of a job: `"finished"`, `"failed"`, `"cancelled"` or `"put back"`. Of a turn: `"done"`, `"skipped"` or `"failed"`.
   */
  outcome?: string;
  /** Only with `all`: what the hold occupied, where several kinds of hold share that, as they do an environment. */
  resource?: string;
  /** Only with `all`: set if the hold is on every name of its record at once, as a freeze is. */
  coversAll?: true;
}

/** A commit that an audit could not read, and left out. */
export interface AuditProblem {
  key: string;
  sha: string;
  date: Date;
  problem: string;
}

interface Filter {
  name?: string | undefined;
  since?: Date | undefined;
  until?: Date | undefined;
  all?: boolean | undefined;
}

/** A hold that is being tracked back, and whose first commit has not been read yet. */
interface TrackedHold {
  /** The hold as it stands in the newest commit that has it. */
  last: Hold;
  end: HoldEnd | undefined;
}

/**
 * The record's holds, oldest first, and the commits that could not be read.
 * @internal
 */
export async function readHolds(
  source: Source,
  { name, since, until, all }: Filter,
  operation: Operation,
): Promise<{ holds: AuditedHold[]; problems: AuditProblem[] }> {
  const { ledger } = source;
  const [from, to] = [since?.getTime() ?? -Infinity, until?.getTime() ?? Infinity];
  const [holds, problems]: [AuditedHold[], AuditProblem[]] = [[], []];
  let newer: Entry<State> | undefined;
  /** Keyed by the holds as they stand in `newer`, the commit that was read last. */
  let tracked = new Map<Hold, TrackedHold>();

  function track(hold: Hold, state: State, end: HoldEnd | undefined): void {
    const mayBeInSpan = Math.max(end?.at ?? Infinity, hold.acquiredAt ?? 0) >= from;
    if (mayBeInSpan && matchesName(subjectOf(ledger, hold, state), ledger.name, name))
      tracked.set(hold, { last: hold, end });
  }

  function stepBack(entry: Entry<State>, previous: Entry<State> | undefined): void {
    const before = previous?.state ?? ledger.kind.empty;
    const { began, ended, kept } = diffHolds(ledger.kind, before, entry);
    const trackedAfter = tracked;
    tracked = new Map();
    for (const hold of began.toReversed()) {
      const found = trackedAfter.get(hold);
      if (!found || (hold.acquiredAt ?? 0) > to) continue;
      const audited = toAuditedHold(ledger, hold, entry, found, all);
      if (audited.waitedMs && !hasChangedSince(entry.date - audited.waitedMs, previous, ended))
        audited.uncontended = true;
      holds.push(audited);
    }
    for (const [later, earlier] of kept) {
      const found = trackedAfter.get(later);
      if (found) tracked.set(earlier, found);
    }
    for (const [hold, end] of ended) track(hold, before, end);
  }

  for await (const { commit, record } of commitsOf(source, operation)) {
    if (!isReadable(record)) {
      if (commit.date <= to)
        problems.push({ key: ledger.name, sha: commit.sha, date: new Date(commit.date), problem: record.problem });
      continue;
    }
    if (newer) stepBack(newer, record);
    else {
      const ends = await unrecordedEnds(ledger, commit, operation);
      for (const hold of record.state.holders) track(hold, record.state, ends.get(hold.id));
    }
    newer = record;
    // A commit's date may be rounded down to the second.
    if (tracked.size === 0 && record.date + SECOND <= from) break;
  }
  if (newer) stepBack(newer, undefined);
  return { holds: holds.reverse(), problems: problems.reverse() };
}

/** The holds in the head that have expired or whose job is over, although no commit records that yet. */
async function unrecordedEnds(
  ledger: Ledger<State>,
  head: Commit,
  operation: Operation,
): Promise<Map<string | undefined, HoldEnd>> {
  const { ended, now } = await ledger.checkedView({ ...operation, key: ledger.name }, undefined, head);
  return new Map(ended.map(({ id, by, at = now.earliest }) => [id, { by, at }]));
}

/**
 * Whether the record changed between `time` and the commit that follows `previous`, and that ended the holds `ended`.
 * Whatever stood in a caller's way must have gone before it got in. So if nothing changed during its call, nothing did.
 */
function hasChangedSince(time: number, previous: Entry<State> | undefined, ended: Map<Hold, HoldEnd>): boolean {
  const wasWritten = previous !== undefined && previous.change.event !== BRANCH_MADE && previous.date > time;
  return wasWritten || [...ended.values()].some(({ at }) => at > time);
}

/**
 * In a record that has many names, each hold says which name it is on. A hold that says none is on all of them: the
 * kind's story then tells of it exactly what it tells of a hold with no fields of the kind's own.
 */
function scopeOf(ledger: Ledger<State>, hold: Hold, state: State): Pick<AuditedHold, "resource" | "coversAll"> {
  const { story } = ledger.kind;
  if (!story.hasManyNames) return {};
  const subject = subjectOf(ledger, hold, state);
  const unnamed = subjectOf(ledger, { actor: hold.actor, message: hold.message }, state);
  if (nameOf({ ...subject, item: undefined }) === nameOf(unnamed)) return { coversAll: true };
  return { resource: nameOf({ ...subject, kind: story.record(ledger.name).kind, item: undefined }) };
}

/** `first` is the hold as it stands in `entry`, the commit that began it. */
function toAuditedHold(
  ledger: Ledger<State>,
  first: Hold,
  entry: Entry<State>,
  { last, end }: TrackedHold,
  all = false,
): AuditedHold {
  const { change, state } = entry;
  const { acquiredAt = 0 } = first;
  // An owner who asks again may give a new reason.
  const message = last.id === first.id ? (ledger.kind.story.reasonIn?.(entry) ?? first.message) : last.message;
  const durationMs = end && Math.max(0, end.at - acquiredAt);
  return defined({
    ...(all ? { ...subjectOf(ledger, first, state), ...scopeOf(ledger, first, state) } : { key: ledger.name }),
    ...holderOf({ ...first, message, expiresAt: last.expiresAt }),
    waitedMs: change.id === first.id ? change.waitedMs : undefined,
    releasedBy: end?.releasedBy,
    releasedAt: durationMs === undefined ? undefined : new Date(acquiredAt + durationMs),
    durationMs,
    endedBy: end?.by,
    outcome: end?.outcome,
  });
}
