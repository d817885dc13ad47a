// Recovers a key's fencing token and ordinal. lock-action drops them when it writes, so they are in the last commit
// that branch-lock wrote before it.
//
// That commit may be far back, and the search must not keep a free key from being taken. So the search is cut short,
// and the record notes where it stopped. Tokens then start again from the time, which is above every earlier token.
// Only the ordinal needs the rest of the search, and a caller who gives an ordinal finishes it.
import { isReadable, type Past } from "../engine/record/kind.js";
import type { Commit } from "../store/store.js";
import { wordedError } from "../support/errors.js";
import { setRecent } from "../support/objects.js";
import type { Operation } from "../support/operation.js";
import { monotonicNow } from "../support/time.js";
import type { Wording } from "../support/wording.js";
import { decodeRecord, isOurs, type LockState } from "./record.js";

/** Ten requests, which delay an acquisition by a few seconds at most. */
const SEARCH_COMMITS = 1000;
/** Commits are fetched a page at a time, so stopping within a page would save no time. */
const PAGE = 100;
/** Bounds the memory of a long wait beside lock-action. Only the newest search is likely to be of use again. */
const REMEMBERED_SEARCHES = 32;

type Counters = Pick<LockState, "fencingToken" | "ordinal" | "unsearched">;

/** What each search found, by the commit at which it began. A search from a later head can stop at that commit. */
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
