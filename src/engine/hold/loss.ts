// What became of a hold that was gone when its holder came to release it. The branch's history tells.
import { parseRunUrl } from "../../ci/caller.js";
import { describeHolders } from "../../support/holder.js";
import type { Operation } from "../../support/operation.js";
import { formatTime, monotonicNow, SECOND } from "../../support/time.js";
import type { Ledger } from "../commit/ledger.js";
import { findHold, holderOf } from "../record/holds.js";
import { isReadable } from "../record/kind.js";
import type { Change, Entry, Hold, State } from "../record/state.js";

/** The release is over by now, so the search is kept short. */
const SEARCH = { commits: 300, ms: 10 * SECOND };

/** Warns of when the hold was lost and to whom, unless its own job ended it. */
export async function warnOfLoss<S extends State>(ledger: Ledger<S>, id: string, operation: Operation): Promise<void> {
  const brief = { ...operation, outlastsLimits: false, deadline: monotonicNow() + SEARCH.ms };
  const entries = await entriesSince(ledger, id, brief).catch(() => []);
  const [last, ending] = entries;
  const hold = last && findHold(last.state, id);
  const lost = `The hold on "${operation.key ?? ledger.name}" was lost`;
  const advice = "Check what the work changed since then.";
  if (!hold || !ending)
    return operation.log.warn(`${lost} before its release. The history no longer shows how. ${advice}`);

  const { by, at = ending.date } = ending.change.ended?.find((each) => each.id === id) ?? {};
  const { change } = ending;
  const isProved = by === "expiry" || by === "run-ended";
  if (!isProved && isOwnDoing(hold, change, ledger.connection.caller.run?.jobId)) return;
  const writer = `${change.by.actor} ${change.forced || by === "other" ? "forced it open" : "released it"}`;
  const how = isProved
    ? by === "expiry"
      ? "its ttl ran out"
      : "its job or run had completed"
    : writer + (change.by.runUrl ? ` (${change.by.runUrl})` : "");
  const isNewRival = (other: Hold): boolean =>
    !last.state.holders.some((each) => each.id === other.id) && !ledger.kind.hasRoom([other], hold);
  const next = entries.flatMap(({ state }) => state.holders).find(isNewRival);
  const after = next
    ? `It was then taken by ${describeHolders([holderOf(next)])}. ${advice}`
    : "Nobody has taken it since.";
  operation.log.warn(`${lost} at ${formatTime(new Date(at))}: ${how}. ${after}`);
}

/** Oldest first, from the last commit that has the hold. */
async function entriesSince<S extends State>(ledger: Ledger<S>, id: string, operation: Operation): Promise<Entry<S>[]> {
  const entries: Entry<S>[] = [];
  for await (const commit of ledger.branch.log(operation, { from: ledger.branch.head?.sha })) {
    const record = ledger.kind.decode(commit);
    if (!isReadable(record)) continue;
    if (entries.unshift(record) === SEARCH.commits || findHold(record.state, id)) break;
  }
  return entries;
}

function isOwnDoing(hold: Hold, { by, job, forced }: Change, ownJob: number | undefined): boolean {
  const [holder, writer] = [parseRunUrl(hold.runUrl), parseRunUrl(by.runUrl)];
  if (!holder) return !forced && by.actor === hold.actor && by.runUrl === hold.runUrl;
  return holder.runId === writer?.runId && (job === undefined || ownJob === undefined || job === ownJob);
}
