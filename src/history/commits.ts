// Reads a record's commits, and works out which holds began and ended between one commit and the next.
import type { Ledger } from "../engine/commit/ledger.js";
import { isReadable, type Kind, type Unreadable } from "../engine/record/kind.js";
import type { EndedBy, Entry, Hold, State } from "../engine/record/state.js";
import type { Commit } from "../store/store.js";
import type { Operation } from "../support/operation.js";
import type { Subject } from "../support/subject.js";

/** A record to read. `head` saves a request if a listing has already returned it. */
export interface Source {
  ledger: Ledger<State>;
  head?: Commit;
}

export interface DecodedCommit {
  commit: Commit;
  record: Entry<State> | Unreadable;
}

export interface HoldEnd {
  by: EndedBy;
  at: number;
  outcome?: string | undefined;
  releasedBy?: string | undefined;
}

/**
 * The record's commits, newest first. Throws if the branch holds files or another kind of record, instead of calling
 * each commit corrupt.
 */
export async function* commitsOf(
  { ledger, head }: Source,
  operation: Operation,
): AsyncGenerator<DecodedCommit, undefined> {
  if (head) yield { commit: head, record: ledger.recordOf(head) };
  if (head && head.parent === undefined) return;
  let isHead = !head;
  for await (const commit of ledger.branch.log({ ...operation, key: ledger.name }, { from: head?.parent })) {
    const record = ledger.kind.decode(commit);
    if (isHead && !isReadable(record) && record.kind === "foreign") throw ledger.unreadable(record);
    isHead = false;
    yield { commit, record };
  }
}

/** Whether the record `recordName` may contain something called `name`. With no name, every record matches. */
export function mayConcern({ story }: Kind<State>, recordName: string, name: string | undefined): boolean {
  return story.hasManyNames === true || matchesName(story.record(recordName), recordName, name);
}

export function matchesName(subject: Subject, recordName: string, name: string | undefined): boolean {
  return name === undefined || name === subject.key || name === recordName;
}

export function subjectOf(
  { kind: { story }, name }: Ledger<State>,
  party: Hold | State["line"][number],
  state: State,
): Subject {
  return story.about?.(party, state, name) ?? story.record(name);
}

/**
 * Compares the holds in `before` with those in `entry`, the next commit. `kept` maps each continuing hold to its
 * version in `before`.
 */
export function diffHolds(
  kind: Kind<State>,
  before: State,
  entry: Entry<State>,
): { began: Hold[]; ended: Map<Hold, HoldEnd>; kept: Map<Hold, Hold> } {
  const { story } = kind;
  const identify = (hold: Hold): string | undefined => story.identify?.(hold) ?? hold.id;
  const [ended, kept] = [new Map<Hold, HoldEnd>(), new Map<Hold, Hold>()];
  for (const hold of before.holders) {
    // A hold with no id was written by another tool, such as lock-action, and ends with the next commit.
    const isOver = hold.id === undefined || entry.change.ended?.some(({ id }) => id === hold.id);
    const later = isOver ? undefined : entry.state.holders.find((each) => identify(each) === identify(hold));
    if (later) kept.set(later, hold);
    else ended.set(hold, endOf(kind, hold, entry, before));
  }
  return { began: entry.state.holders.filter((hold) => !kept.has(hold)), ended, kept };
}

function endOf({ story }: Kind<State>, hold: Hold, entry: Entry<State>, before: State): HoldEnd {
  const { change, date } = entry;
  const named = change.ended?.find(({ id }) => id === (hold.id ?? ""));
  if (named && named.by !== "other") return { by: named.by, at: named.at ?? date };
  const release = story.releaseOf(hold, entry, before);
  if (release) return { ...release, at: date, releasedBy: release.by === "other" ? change.by.actor : undefined };
  // The hold is gone, and no commit says why. Only its ttl or the end of its run can have ended it.
  const { expiresAt = Infinity, until } = hold;
  const hasExpired = expiresAt <= date || (expiresAt < Infinity && !until);
  return hasExpired ? { by: "expiry", at: expiresAt } : { by: "run-ended", at: date };
}
