// Ending holds: one by its id, all that match, or one whose acquisition failed.
import type { Who } from "../../ci/caller.js";
import { hasCode, LockError, wordedError } from "../../support/errors.js";
import { describeHolders } from "../../support/holder.js";
import { cleanupAfter, type Operation } from "../../support/operation.js";
import { bestGuess, monotonicNow, SECOND, sleep, type StoreTime } from "../../support/time.js";
import type { Wording } from "../../support/wording.js";
import type { Ledger } from "../commit/ledger.js";
import { fence, holderOf, writerOf } from "../record/holds.js";
import type { Claim, EndHold } from "../record/kind.js";
import type { Hold, State, Step } from "../record/state.js";
import { leave } from "../wait/line.js";
import { takenHere } from "./own-holds.js";

const LEAVING = { msAWaiter: 200, spreadMs: 3 * SECOND, tries: 2, places: 20 };
/** A join this shortly before the last write suggests that more are to come. */
const ARRIVING_MS = 3 * SECOND;
/** A read that answers within this time shows no hand-over that began after it was sent. */
const PROMPT_MS = 400;
/** Only a slow reply leaves the store's time more in doubt than this. */
const USUAL_DOUBT_MS = 2 * SECOND;

/** Answers whether `id` had a hold to end. Afterwards it has no place in line, and no write of its can land. */
export async function releaseById<S extends State>(
  ledger: Ledger<S>,
  id: string,
  end: EndHold<S> | undefined,
  by: Who,
  operation: Operation,
): Promise<boolean> {
  takenHere.delete(id);
  try {
    return await ledger.update(
      operation,
      ({ state }) => {
        const ending = end?.(state, by);
        // An id that the head does not show may be in a write that is still on its way, or the read may lag.
        // Moving the head defeats the one and exposes the other.
        return { result: ending !== undefined, write: ending ?? leave(state, id, by) ?? fence(state, by) };
      },
      { from: startFor(ledger, id) },
    );
  } catch (error) {
    throw hasCode(error, "OUTCOME_UNKNOWN") ? outcomeUnknown(operation.key, id, error) : error;
  }
}

/**
 * Where the write that ends `id` begins. The head last seen saves a read. But if others hold beside it or were still
 * arriving, that head has likely moved, and a read costs less than a lost race.
 */
export function startFor<S extends State>(ledger: Ledger<S>, id: string): "known" | "read" {
  if (!ledger.shows(id)) return "read";
  const { holders, line, at } = ledger.view().state;
  const isShared = holders.slice(1).some((hold) => (ledger.kind.capacityOf?.(hold) ?? 1) > 1);
  // A turn that nobody has asked for yet has a place, but no time.
  const areMoreToCome = line.some(({ since }) => since === 0 || since > at - ARRIVING_MS);
  return isShared || areMoreToCome ? "read" : "known";
}

/**
 * Ends the holds that `select` finds, and answers them. It names none, so it means those that stood when it was asked
 * for: however long it is held up, whoever has come in meanwhile stays.
 */
export async function releaseAll<S extends State, H extends Hold>(
  ledger: Ledger<S>,
  select: (state: S) => H[],
  end: (state: S, holds: H[]) => Step<S>,
  operation: Operation,
  { force = false, askedAt = monotonicNow() } = {},
): Promise<H[]> {
  const patient = { ...operation, outlastsLimits: true };
  let stood: ReturnType<typeof standingAt> | undefined;
  const { ended, spared } = await ledger.update(
    patient,
    async ({ state, now }) => {
      const hasStood = (stood ??= standingAt(askedAt, select(state), now));
      // Another reply tells the time better.
      if (select(state).length > 0 && now.latest - now.earliest > USUAL_DOUBT_MS) await ledger.branch.read(patient);
      const asked = bestGuess(ledger.branch.now()) - (monotonicNow() - askedAt);
      const isMeant = (hold: Hold): boolean => hasStood(hold, asked);
      const result = { ended: select(state).filter(isMeant), spared: select(state).filter((hold) => !isMeant(hold)) };
      if (result.ended.length === 0) return { result };
      const step = end(state, result.ended);
      return { result, write: { ...step, change: { ...step.change, job: ledger.connection.caller.run?.jobId } } };
    },
    { force },
  );
  if (spared.length > 0) {
    const taken = `"${operation.key ?? ledger.name}" was taken after the release was asked for, by ${describeHolders(spared.map(holderOf))}`;
    operation.log.warn(`${taken}. That hold stays. To end it too, ask again.`);
  }
  return ended;
}

/**
 * Tells whether a hold stood at the monotonic time `askedAt`, which is `asked` on the store's clock. A read cannot say,
 * since it may lag or come late, so it goes by when the hold was taken. But a clock may be wrong, so it also believes the
 * first read, `seen`, where that came at once or shows a hold from the future.
 */
function standingAt(askedAt: number, seen: Hold[], now: StoreTime): (hold: Hold, asked: number) => boolean {
  const delayMs = monotonicNow() - askedAt;
  const takenAt = ({ repeatedAt, acquiredAt = 0 }: Hold): number => repeatedAt ?? acquiredAt;
  return (hold, asked) => {
    const wasSeen = seen.some((each) => each.id === hold.id && takenAt(each) === takenAt(hold));
    if (wasSeen && (delayMs <= PROMPT_MS || takenAt(hold) > now.latest + SECOND)) return true;
    // Another tool's hold is dated only to the second. In doubt it is the successor of the one that was seen.
    const doubtMs = hold.id === undefined && !wasSeen && seen.length > 0 ? SECOND : 0;
    return takenAt(hold) + doubtMs <= asked;
  };
}

/**
 * Takes back an acquisition that failed, and answers whether nothing is left. Throws `OUTCOME_UNKNOWN` if a hold may be.
 */
export async function withdraw<S extends State>(
  ledger: Ledger<S>,
  { hold, end, key = ledger.name }: Claim<S>,
  mayHold: boolean,
  cause: unknown,
  call: Operation,
): Promise<boolean> {
  const operation = { ...cleanupAfter(call), key };
  try {
    await releaseById(ledger, hold.id, end, { ...writerOf(hold), message: "" }, operation);
    return true;
  } catch {
    // A place in line that nobody claims is passed over.
    if (!mayHold) return false;
    const error = outcomeUnknown(key, hold.id, cause);
    // A call on several keys can throw only one of these.
    operation.log.warn((words) => words.explain(error));
    throw error;
  }
}

/**
 * Takes a waiter out of the line, and answers whether a post step can leave it at that. A cancelled matrix leaves all at
 * once, which must not use up the writes that the holder needs. So each waits a moment first, and one whose job is on
 * record does not insist: the end of that job takes it out too.
 */
export async function leaveLine<S extends State>(
  ledger: Ledger<S>,
  id: string,
  by: Who,
  call: Operation,
): Promise<boolean> {
  const operation = cleanupAfter(call);
  try {
    const { line } = ledger.view().state;
    const place = line.findIndex((waiter) => waiter.id === id);
    const hasJob = line[place]?.job !== undefined;
    if (ledger.branch.store.hasWriteBudget) {
      if (hasJob && place >= LEAVING.places) return true;
      if (line.length > 1)
        await sleep(Math.random() * Math.min((line.length - 1) * LEAVING.msAWaiter, LEAVING.spreadMs));
    }
    let tries = 0;
    return await ledger.update(operation, ({ state }) => {
      const write = hasJob && ++tries > LEAVING.tries ? undefined : leave(state, id, { ...by, message: "" });
      return { result: true, write, mayLag: true };
    });
  } catch {
    // A place in line that nobody claims is passed over.
    return false;
  }
}

/** For a release that failed where the hold is bound to a job or run: the work's result matters more. */
export function warnOfFailedRelease({ key = "", log }: Operation, error: unknown): void {
  log.warn((words) => `Could not release "${key}", so its hold ends with its job or run. ${words.explain(error)}`);
}

function outcomeUnknown(key: string | undefined, id: string, failure: unknown): LockError {
  const cause = hasCode(failure, "OUTCOME_UNKNOWN") ? failure.cause : failure;
  const wording: Wording = (words) =>
    `"${key ?? ""}" may be held under the id ${id}. Release that id once the store answers again. ${words.explain(cause)}`;
  return wordedError("OUTCOME_UNKNOWN", wording, { key, id, cause });
}
