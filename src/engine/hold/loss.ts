// Finding out what became of a hold that was gone when its holder came back to it. The branch's history tells.
import { parseRunUrl } from "../../ci/caller.js";
import type { Operation } from "../../support/operation.js";
import { monotonicNow, SECOND } from "../../support/time.js";
import type { Ledger } from "../commit/ledger.js";
import { describeLoss, type Loss } from "../notices/loss.js";
import { findHold } from "../record/holds.js";
import { isReadable } from "../record/kind.js";
import type { Change, Entry, Hold, State } from "../record/state.js";

/** Three requests. A hold that ended further back than this has long been lost. */
const SEARCH_COMMITS = 300;
/** A warning is not worth delaying the caller for longer. */
const SEARCH_MS = 10 * SECOND;

/**
 * For a holder whose release found no hold: warns of when the hold was lost and to whom, unless its own job ended it.
 */
export async function warnHolderOfLoss<S extends State>(
  ledger: Ledger<S>,
  id: string,
  operation: Operation,
): Promise<void> {
  const loss = await findLoss(ledger, id, operation);
  if (!loss?.isOwnDoing) operation.log.warn(describeLoss(operation.key ?? ledger.name, loss));
}

/** The same for a caller who has only the id. That id may never have held, or may have been released before. */
export async function warnIfIdWasLost<S extends State>(
  ledger: Ledger<S>,
  id: string,
  operation: Operation,
): Promise<void> {
  const loss = await findLoss(ledger, id, operation);
  if (loss && loss.cause !== "release" && !loss.isOwnDoing)
    operation.log.warn(describeLoss(operation.key ?? ledger.name, loss));
}

/**
 * As {@link searchForLoss}, for a caller who only wants to be told. Also undefined if the history cannot be read soon.
 */
export function findLoss<S extends State>(
  ledger: Ledger<S>,
  id: string,
  { key, log, signal }: Operation,
): Promise<Loss | undefined> {
  return searchForLoss(ledger, id, { key, log, signal, deadline: monotonicNow() + SEARCH_MS }).catch(() => undefined);
}

/** Undefined if the recent history does not show how the hold ended. */
export async function searchForLoss<S extends State>(
  ledger: Ledger<S>,
  id: string,
  operation: Operation,
): Promise<Loss | undefined> {
  const [last, ...later] = await entriesSince(ledger, id, operation);
  const hold = last && findHold(last.state, id);
  if (!hold) return undefined;
  const isNewRival = (other: Hold): boolean =>
    !last.state.holders.some((each) => each.id === other.id) && !ledger.kind.hasRoom([other], hold);
  const successor = later.flatMap(({ state }) => state.holders).find(isNewRival);

  // With no later commit, the head still has the hold, and only the view knows that it is over.
  const [ending] = later;
  const ended = (ending ? ending.change.ended : ledger.view().ended)?.find((each) => each.id === id);
  const at = ended?.at ?? ending?.date ?? 0;
  if (ended?.by === "expiry" || ended?.by === "run-ended") return { at, cause: ended.by, isOwnDoing: false, successor };
  if (!ending) return undefined;

  const { change } = ending;
  const cause = change.forced || ended?.by === "other" ? "force" : ended ? "release" : "unlock";
  const isOwnDoing = isByOwnJob(hold, change, ledger.connection.caller.run?.jobId);
  return { at, cause, writer: change.by, isOwnDoing, successor };
}

/** The commits from the last one that has the hold up to the head, oldest first. */
async function entriesSince<S extends State>(ledger: Ledger<S>, id: string, operation: Operation): Promise<Entry<S>[]> {
  const entries: Entry<S>[] = [];
  for await (const commit of ledger.branch.log(operation, { from: ledger.branch.head?.sha })) {
    const record = ledger.kind.decode(commit);
    if (!isReadable(record)) continue;
    if (entries.unshift(record) === SEARCH_COMMITS || findHold(record.state, id)) break;
  }
  return entries;
}

function isByOwnJob(hold: Hold, { by, job, forced }: Change, ownJob: number | undefined): boolean {
  const [holder, writer] = [parseRunUrl(hold.runUrl), parseRunUrl(by.runUrl)];
  if (!holder) return !forced && by.actor === hold.actor && by.runUrl === hold.runUrl;
  return holder.runId === writer?.runId && (job === undefined || ownJob === undefined || job === ownJob);
}
