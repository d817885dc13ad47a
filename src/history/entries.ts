// Turns records' commits into the entries of a history.
import type { Ledger } from "../engine/commit/ledger.js";
import { isReadable } from "../engine/record/kind.js";
import { BRANCH_MADE, type Entry, type State } from "../engine/record/state.js";
import { defined } from "../support/objects.js";
import type { Operation } from "../support/operation.js";
import type { Subject } from "../support/subject.js";
import { excerpt } from "../support/text.js";
import { SECOND } from "../support/time.js";
import { commitsOf, diffHolds, matchesName, subjectOf, type DecodedCommit, type Source } from "./commits.js";

/** Enough of an unreadable commit message to recognise who wrote it. */
const CORRUPT_EXCERPT_LENGTH = 200;

/** One commit of a key's branch. */
export interface HistoryEntry {
  sha: string;
  date: Date;
  /**
   * `"lock"`, `"unlock"`, `"wait"`, `"leave"` (the line), `"renew"`, `"expire"`, `"fence"` (a commit that
   * changes nothing), or `"corrupt"` for one that cannot be read. Recipes have their own, and later releases may add
   * more.
   */
  event: string;
  /** Who wrote the commit, which for a forced release is not who held the key. */
  actor: string;
  message: string;
  runUrl?: string;
  pullRequest?: number;
  /** Set if the commit ended a hold by force, from outside the holder's run. */
  forced?: true;
  /** Only with `all`, as are `key`, `item`, `project` and `owner`. See {@link Subject}. */
  kind?: Subject["kind"];
  key?: string;
  item?: string;
  project?: string;
  /** The owner of the hold concerned. */
  owner?: string;
}

export interface HistoryOptions {
  /** The most entries to give. No further page is fetched once they are found. */
  limit?: number;
  /** Only entries at or after this time. Paging stops there. */
  since?: Date;
  /** Only entries at or before this time. */
  until?: Date;
  /** Only entries by this login, in any case. */
  actor?: string;
  /** Also covers the environment, the queue and the sequences of this name. */
  all?: boolean;
  signal?: AbortSignal;
}

/**
 * Merges the records' entries, newest first. A record is not read until it may have the next entry, so a short history
 * of many records is cheap.
 * @internal
 */
export async function* readHistory(
  sources: Source[],
  options: HistoryOptions,
  operation: Operation,
): AsyncGenerator<HistoryEntry> {
  const readers = sources.map((source) => ({
    entries: entriesOf(source, options, operation),
    next: undefined as HistoryEntry | undefined,
    /**
     * An upper bound on the time of this record's next entry. The extra second allows for a commit date that was
     * rounded down.
     */
    latest: (source.head?.date ?? Infinity) + SECOND,
  }));
  try {
    for (let { limit = Infinity } = options; limit > 0 && readers.length > 0;) {
      const reader = readers.reduce((newest, each) => (each.latest > newest.latest ? each : newest));
      if (reader.next) {
        yield reader.next;
        reader.next = undefined;
        limit--;
        continue;
      }
      reader.next = (await reader.entries.next()).value;
      if (reader.next) reader.latest = reader.next.date.getTime();
      else readers.splice(readers.indexOf(reader), 1);
    }
  } finally {
    for (const { entries } of readers) await entries.return(undefined);
  }
}

async function* entriesOf(
  source: Source,
  { since, until, actor, all }: HistoryOptions,
  operation: Operation,
): AsyncGenerator<HistoryEntry, undefined> {
  const { ledger } = source;
  const { story, empty } = ledger.kind;
  const commits = commitsOf(source, operation);
  const readAhead: DecodedCommit[] = [];

  /** The state before the current commit. It reads ahead to the next commit that can be decoded. */
  async function stateBefore(): Promise<State> {
    for (let read; (read = (await commits.next()).value);) {
      readAhead.push(read);
      if (isReadable(read.record)) return read.record.state;
    }
    return empty;
  }

  try {
    for (let read; (read = readAhead.shift() ?? (await commits.next()).value);) {
      const [{ record }, entry] = [read, entryOf(read)];
      if (entry.event === BRANCH_MADE) continue;
      if (since && entry.date < since) return;
      if ((until && entry.date > until) || (actor && actor.toLowerCase() !== entry.actor.toLowerCase())) continue;
      if (!isReadable(record)) {
        yield all ? { ...entry, ...story.record(ledger.name) } : entry;
        continue;
      }
      const before = all || (story.mayForce?.(record) ?? true) ? await stateBefore() : undefined;
      const topics = before ? topicsOf(ledger, record, before) : [];
      if (!all) yield topics.some(({ forced }) => forced) ? { ...entry, forced: true } : entry;
      else for (const each of topics) if (matchesName(each, ledger.name, operation.key)) yield { ...entry, ...each };
    }
  } finally {
    await commits.return(undefined);
  }
}

function entryOf({ commit: { sha, date, message }, record }: DecodedCommit): HistoryEntry {
  if (isReadable(record))
    return defined({ sha, date: new Date(record.date), event: record.change.event, ...record.change.by });
  return { sha, date: new Date(date), event: "corrupt", actor: "", message: excerpt(message, CORRUPT_EXCERPT_LENGTH) };
}

type Topic = Subject & Partial<Pick<HistoryEntry, "owner" | "message" | "forced">>;

/** What a commit was about. A commit that ends holds on several names has one topic for each name. */
function topicsOf(ledger: Ledger<State>, entry: Entry<State>, before: State): Topic[] {
  const [{ story }, { state, change }] = [ledger.kind, entry];
  const { began, ended, kept } = diffHolds(ledger.kind, before, entry);
  const message = story.reasonIn?.(entry) ?? change.by.message;

  const [taken] = [...began, ...[...kept].filter(([now, earlier]) => now.id !== earlier.id).map(([now]) => now)];
  if (taken)
    return [defined({ ...subjectOf(ledger, taken, state), owner: taken.owner, message: taken.message || message })];

  const released = [...ended].filter(([, { by }]) => change.event === "expire" || by === "holder" || by === "other");
  const topics = new Map<string, Topic>();
  for (const [hold, { by }] of released) {
    const subject = subjectOf(ledger, hold, before);
    const name = JSON.stringify(subject);
    const forced = by === "other" ? true : undefined;
    if (forced ?? !topics.has(name)) topics.set(name, defined({ ...subject, owner: hold.owner, message, forced }));
  }
  if (topics.size > 0) return [...topics.values()];

  const item = story.itemIn?.(entry, before);
  const party = [...state.holders, ...state.line, ...before.line].find(
    ({ id }) => id !== undefined && id === change.id,
  );
  const subject =
    party && item === undefined ? subjectOf(ledger, party, state) : { ...story.record(ledger.name), item };
  return [defined({ ...subject, owner: party?.owner, message })];
}
