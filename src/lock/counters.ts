// lock-action drops `branch_lock` when it writes, so a key's counters are in our last record before its own.
//
// That may be far back, and the search for it must not keep a free key from being taken. So it is cut short, and the
// record notes where. A token then counts on from the time, which is past every earlier one. Only the ordinal needs the
// rest of the search, and whoever needs the ordinal finishes it.
import { isReadable, type Past } from "../engine/record/kind.js";
import type { Commit } from "../store/store.js";
import { wordedError } from "../support/errors.js";
import { setRecent } from "../support/objects.js";
import type { Operation } from "../support/operation.js";
import { monotonicNow } from "../support/time.js";
import type { Wording } from "../support/wording.js";
import { decodeRecord, isOurs, type LockState } from "./record.js";

const SEARCH_COMMITS = 1000;
/** Commits come a page at a time, so to stop within one saves no time. */
const PAGE = 100;
const REMEMBERED_SEARCHES = 32;

type Counters = Pick<LockState, "fencingToken" | "ordinal" | "unsearched">;

/** What each search found, by the commit at which it began. One from a later head stops there. */
const searches = new WeakMap<Past<LockState>, Map<string, Counters>>();

export async function recoverCounters(
  past: Past<LockState>,
  head: Commit,
  state: LockState,
  operation: Operation,
  needsFullHistory: boolean,
): Promise<LockState> {
  const deadline = operation.deadline ?? Infinity;
  // Half of the time is kept for the write.
  const stopAt = (monotonicNow() + deadline) / 2;
  let found = isOurs(past.recordOf(head))
    ? state
    : { ...state, ...(await search(past, head.parent, stopAt, operation)) };
  while (needsFullHistory && found.unsearched !== undefined) {
    if (monotonicNow() >= deadline) {
      const wording: Wording = (words) =>
        `The time ran out in the search of lock-action's commits for the ordinal of "${past.name}".${words.advice("wait", (name) => `Allow a longer wait with ${name}, once.`)}`;
      throw wordedError("LOCK_TIMEOUT", wording, { key: past.name, holders: [] });
    }
    const older = await search(past, found.unsearched, deadline, operation);
    const ordinals = [found.ordinal, older.ordinal].filter((ordinal) => ordinal !== undefined);
    found = {
      ...found,
      ordinal: ordinals.length > 0 ? Math.max(...ordinals) : undefined,
      unsearched: older.unsearched,
    };
  }
  return found;
}

async function search(
  past: Past<LockState>,
  from: string | undefined,
  stopAt: number,
  operation: Operation,
): Promise<Counters> {
  if (from === undefined) return {};
  const known = searches.get(past) ?? new Map<string, Counters>();
  const walk = async (): Promise<Counters> => {
    let walked = 0;
    for await (const commit of past.branch.log(operation, { from })) {
      const record = decodeRecord(commit);
      if (!isReadable(record) && record.kind === "newer") throw past.unreadable(record);
      if (isOurs(record)) {
        const { fencingToken, ordinal, unsearched } = record.state;
        return { fencingToken, ordinal, unsearched };
      }
      const earlier = known.get(commit.sha);
      if (earlier) return earlier;
      const isLate = ++walked % PAGE === 0 && monotonicNow() >= stopAt;
      if (isLate || walked === SEARCH_COMMITS) return { unsearched: commit.parent };
    }
    return {};
  };
  const counters = known.get(from) ?? (await walk());
  setRecent(known, from, counters, REMEMBERED_SEARCHES);
  searches.set(past, known);
  return counters;
}
