// From commits to the entries of a history.
import { isReadable, type Entry } from "../engine/record/kind.js";
import type { Ledger } from "../engine/commit/ledger.js";
import { BRANCH_MADE, type State } from "../engine/record/state.js";
import { defined } from "../support/objects.js";
import type { Operation } from "../support/operation.js";
import type { Subject } from "../support/subject.js";
import { excerpt } from "../support/text.js";
import { SECOND } from "../support/time.js";
import { commitsOf, compare, isNamed, subjectOf, type Read, type Source } from "./commits.js";

const CORRUPT_EXCERPT_LENGTH = 200;

/** One commit of a key's branch. */
export interface HistoryEntry {
  sha: string;
  date: Date;
  /**
   * `"lock"`, `"unlock"`, `"wait"`, `"leave"` (the line), `"renew"`, `"expire"`, `"fence"` (a commit that
   * changes nothing), or `"corrupt"` for one that cannot be read. Recipes have their own, and later releases may add more.
   */
  event: string;
  /** Who wrote the commit, which for a forced release is not who held the key. */
  actor: string;
  message: string;
  runUrl?: string;
  pullRequest?: number;
  /** Set where it put out a holder from outside that holder's run. */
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
 * Newest first. A record is read only once its turn may have come, so a short history of many records is cheap.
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
    /** No entry that is still to come is newer. A commit's date may be rounded down to the second. */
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
  const ahead: Read[] = [];

  /** Reads on to the next commit that has a state. */
  async function stateBefore(): Promise<State> {
    for (let read; (read = (await commits.next()).value);) {
      ahead.push(read);
      if (isReadable(read.record)) return read.record.state;
    }
    return empty;
  }

  try {
    for (let read; (read = ahead.shift() ?? (await commits.next()).value);) {
      const [{ record }, entry] = [read, entryOf(read)];
      if (entry.event === BRANCH_MADE) continue;
      if (since && entry.date < since) return;
      if ((until && entry.date > until) || (actor && actor.toLowerCase() !== entry.actor.toLowerCase())) continue;
      if (!isReadable(record)) {
        yield all ? { ...entry, ...story.record(ledger.name) } : entry;
        continue;
      }
      const before = all || (story.mayForce?.(record) ?? true) ? await stateBefore() : undefined;
      const meanings = before ? meaningsOf(ledger, record, before) : [];
      if (!all) yield meanings.some(({ forced }) => forced) ? { ...entry, forced: true } : entry;
      else for (const each of meanings) if (isNamed(each, ledger.name, operation.key)) yield { ...entry, ...each };
    }
  } finally {
    await commits.return(undefined);
  }
}

function entryOf({ commit: { sha, date, message }, record }: Read): HistoryEntry {
  if (isReadable(record))
    return defined({ sha, date: new Date(record.date), event: record.change.event, ...record.change.by });
  return { sha, date: new Date(date), event: "corrupt", actor: "", message: excerpt(message, CORRUPT_EXCERPT_LENGTH) };
}

type Meaning = Subject & Partial<Pick<HistoryEntry, "owner" | "message" | "forced">>;

/** What a commit was about. That is several things where it unlocks several environments. */
function meaningsOf(ledger: Ledger<State>, entry: Entry<State>, before: State): Meaning[] {
  const [{ story }, { state, change }] = [ledger.kind, entry];
  const { began, ended, kept } = compare(ledger.kind, before, entry);
  const message = story.reasonIn?.(entry) ?? change.by.message;

  const [taken] = [...began, ...[...kept].filter(([now, earlier]) => now.id !== earlier.id).map(([now]) => now)];
  if (taken)
    return [defined({ ...subjectOf(ledger, taken, state), owner: taken.owner, message: taken.message || message })];

  const released = [...ended].filter(([, { by }]) => change.event === "expire" || by === "holder" || by === "other");
  const meanings = new Map<string, Meaning>();
  for (const [hold, { by }] of released) {
    const subject = subjectOf(ledger, hold, before);
    const name = JSON.stringify(subject);
    const forced = by === "other" ? true : undefined;
    if (forced ?? !meanings.has(name)) meanings.set(name, defined({ ...subject, owner: hold.owner, message, forced }));
  }
  if (meanings.size > 0) return [...meanings.values()];

  const item = story.itemIn?.(entry, before);
  const party = [...state.holders, ...state.line, ...before.line].find(
    ({ id }) => id !== undefined && id === change.id,
  );
  const subject =
    party && item === undefined ? subjectOf(ledger, party, state) : { ...story.record(ledger.name), item };
  return [defined({ ...subject, owner: party?.owner, message })];
}
