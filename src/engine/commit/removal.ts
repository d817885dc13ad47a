// Deleting a record's branch. A branch is deleted only while nobody needs it, and only if its head has not moved since
// that was checked.
import type { Commit } from "../../store/store.js";
import { formatDuration } from "../../support/duration.js";
import { hasCode } from "../../support/errors.js";
import type { Operation } from "../../support/operation.js";
import { SECOND, sleep } from "../../support/time.js";
import type { Wording } from "../../support/wording.js";
import { endingOf, TOKENS_PER_MS } from "../record/holds.js";
import type { State, View } from "../record/state.js";
import { stillWaiting } from "../wait/line.js";
import type { Ledger } from "./ledger.js";
import type { Listed } from "./ledgers.js";

/**
 * A fencing token is ahead of the clock by at most the time of one reply. A removal does not wait for one that is
 * further ahead.
 */
const LONGEST_LEAD_MS = 30 * SECOND;

/** Returns undefined if the branch was removed, and otherwise the reason why it stays. */
export async function removeIfUnused<S extends State>(
  ledger: Ledger<S>,
  head: Commit,
  operation: Operation,
  isDryRun = false,
): Promise<string | Wording | undefined> {
  const view = await ledger.viewWithFullHistory(head, operation);
  // A new branch starts its fencing tokens from the time. So the time must first pass this branch's last token.
  const leadMs = Math.floor((view.state.fencingToken ?? 0) / TOKENS_PER_MS) - view.now.earliest;
  if (leadMs > LONGEST_LEAD_MS) return "its last fencing token is ahead of the clock";
  const reason = await reasonToKeep(ledger, view, operation);
  if (reason !== undefined || isDryRun) return reason;
  if (leadMs > 0) await sleep(leadMs, operation.signal);
  return (await ledger.branch.remove(head, operation)) ? undefined : "it has just come into use";
}

async function reasonToKeep<S extends State>(
  { kind, connection: { liveness } }: Ledger<S>,
  view: View<S>,
  operation: Operation,
): Promise<string | Wording | undefined> {
  const awaited = stillWaiting(kind, view).length > 0 ? "someone waits for it" : undefined;
  const reason = view.state.holders.length > 0 ? "it is held" : (kind.reasonToKeep?.(view.state) ?? awaited);
  const run = kind.owningRun?.(view.state);
  if (!run || reason === undefined) return reason;
  await liveness.check([run], view.now.earliest, operation);
  return endingOf(run, view.now, liveness.completions) ? undefined : reason;
}

/** For `removeKey`. The hold is already released, so a branch that stays is no failure. */
export async function removeAfterRelease<S extends State>(ledger: Ledger<S>, operation: Operation): Promise<void> {
  try {
    const reason = ledger.branch.head && (await removeIfUnused(ledger, ledger.branch.head, operation));
    if (reason) operation.log.info((words) => `The branch of "${ledger.name}" is kept: ${words.say(reason)}.`);
  } catch (error) {
    operation.log.warn((words) => `The branch of "${ledger.name}" could not be removed. ${words.explain(error)}`);
  }
}

/**
 * Deletes the branches that nobody has used for `idleFor`, and returns their ledgers. It logs why each other one is
 * kept.
 */
export async function prune<S extends State>(
  listed: Listed<S>[],
  { idleFor, dryRun }: { idleFor: number; dryRun: boolean },
  operation: Operation,
): Promise<Ledger<S>[]> {
  const removed: Ledger<S>[] = [];
  for (const { ledger, head } of listed) {
    const { name: kind, story } = ledger.kind;
    const name = `${kind === "lock" ? "" : `the ${kind} record `}"${ledger.name}"`;
    try {
      const reason =
        (await recentUse({ ledger, head }, idleFor, operation)) ??
        (await removeIfUnused(ledger, head, operation, dryRun));
      if (reason !== undefined) {
        operation.log.info((words) => `Kept ${name}: ${words.say(reason)}.`);
        continue;
      }
      removed.push(ledger);
      if (story.onceRemoved) operation.log.info(`Once ${name} is removed, ${story.onceRemoved}.`);
    } catch (error) {
      if (!hasCode(error, "CORRUPT_STATE")) throw error;
      operation.log.warn(`Kept ${name}. ${error.message}`);
    }
  }
  return removed;
}

/** Says when the record was last used, if that was within `idleFor`. A hold that lapsed was in use until then. */
async function recentUse<S extends State>(
  { ledger, head }: Listed<S>,
  idleFor: number,
  operation: Operation,
): Promise<string | undefined> {
  let idleMs = ledger.branch.now().latest - head.date;
  if (idleMs >= idleFor) {
    const { ended, now } = await ledger.checkedView(operation);
    idleMs = Math.min(idleMs, ...ended.map(({ at = 0 }) => now.latest - at));
  }
  if (idleMs >= idleFor) return undefined;
  return `it was used ${formatDuration(Math.max(0, idleMs))} ago, which is less than ${formatDuration(idleFor)}`;
}
