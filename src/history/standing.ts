// The current holders and waiters in records of any kind, for `list` with `all`.
import { holderOf, waiterOf } from "../engine/record/holds.js";
import type { Listed } from "../engine/commit/ledgers.js";
import { stillWaiting } from "../engine/wait/line.js";
import type { Hold, State } from "../engine/record/state.js";
import { hasCode } from "../support/errors.js";
import type { Holder } from "../support/holder.js";
import { defined } from "../support/objects.js";
import type { Operation } from "../support/operation.js";
import type { Subject } from "../support/subject.js";
import type { Waiter } from "../support/waiter.js";
import { subjectOf } from "./commits.js";
import { readHolds } from "./holds.js";

/** A key, an environment, a deployment, the freeze, a queue or a sequence at one moment. `item` is what is running. */
export interface Standing extends Subject {
  branch: string;
  locked: boolean;
  /** Oldest first, with whole reasons. */
  holders: Holder[];
  /** In the order in which they will be served. */
  waiters: Waiter[];
  /** Of a queue or a sequence: the jobs or turns that are still to run, in order. */
  pending?: string[];
  /** Why the record cannot be read. It then counts as locked. */
  problem?: string;
}

/** @internal */
export async function readStanding(listed: Listed<State>[], operation: Operation): Promise<Standing[]> {
  const standing: Standing[] = [];
  for (const source of listed) {
    try {
      standing.push(...(await standingIn(source, operation)));
    } catch (error) {
      if (!hasCode(error, "CORRUPT_STATE")) throw error;
      const { kind, name, branch } = source.ledger;
      const unknown = { branch: branch.name, locked: true, holders: [], waiters: [], problem: error.message };
      standing.push({ ...kind.story.record(name), ...unknown });
    }
  }
  return standing;
}

async function standingIn(source: Listed<State>, operation: Operation): Promise<Standing[]> {
  const { ledger, head } = source;
  const { story } = ledger.kind;
  const view = await ledger.checkedView(operation, undefined, head);
  const { state } = view;
  const rows = new Map<string, Standing>();

  function rowOf(subject: Subject): Standing {
    // Freezes with different labels get a row each. A queue has one row, whichever job is its item.
    const name = JSON.stringify([subject.kind, subject.key, story.hasManyNames && subject.item]);
    const empty = { branch: ledger.branch.name, locked: false, holders: [], waiters: [] };
    const row = rows.get(name) ?? defined({ ...subject, ...empty, pending: story.pending?.(state) });
    rows.set(name, row);
    return row;
  }

  for (const [hold, holder] of await fullHolders(source, state.holders, view.now.latest, operation)) {
    const row = rowOf(subjectOf(ledger, hold, state));
    row.locked = true;
    row.holders.push(holder);
  }
  if (!story.hasManyNames) rowOf(story.record(ledger.name));
  // A kind may reserve a place in line for a caller who has not arrived yet. Such a place has no time, and is not a
  // waiter.
  for (const waiter of stillWaiting(ledger.kind, view).filter(({ since }) => since > 0))
    rowOf(subjectOf(ledger, waiter, state)).waiters.push(waiterOf(waiter));
  return [...rows.values()];
}

/**
 * The holders with their full reasons and true start times. If the head keeps only a summary of a hold, this reads back
 * to the commit that began it.
 */
async function fullHolders(
  source: Listed<State>,
  holds: Hold[],
  now: number,
  operation: Operation,
): Promise<[Hold, Holder][]> {
  const { story } = source.ledger.kind;
  const isHeadEnough = holds.every((hold) => story.isWhole?.(hold));
  const begun = isHeadEnough ? [] : (await readHolds(source, { since: new Date(now) }, operation)).holds;
  return holds.map((hold) => {
    const holder = holderOf(hold);
    const { actor, message, acquiredAt } = begun.findLast(({ id }) => id === hold.id) ?? holder;
    return [hold, { ...holder, actor, message, acquiredAt }];
  });
}
