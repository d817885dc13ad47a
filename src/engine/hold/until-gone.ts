// Waiting for holds to end, without taking one and without a place in the line.
import type { Ledger } from "../commit/ledger.js";
import { holderOf } from "../record/holds.js";
import type { Place } from "../record/place.js";
import type { Hold, State, View } from "../record/state.js";
import { createPolicy } from "../wait/adaptive-policy.js";
import { waitFor, type Waiting } from "../wait/waiting.js";
import { selfDeadlockHintFor } from "./own-holds.js";

/** Returns the first view in which `select` finds no hold. That view is of the true head, and not of a stale read. */
export function waitUntilGone<S extends State, H extends Hold>(
  ledger: Ledger<S>,
  waiting: Waiting,
  select: (state: S) => H[],
  describe: (holds: H[]) => string,
): Promise<View<S>> {
  const { store, liveness, caller } = ledger.connection;
  const policy = createPolicy({ rules: ledger.kind, budget: store.budget, jobs: liveness, waiting });
  const placeIn = ({ state }: View<S>): Place => ({ blockers: select(state), ahead: [], isInLine: false });
  return waitFor<View<S>>(waiting, async (isLast) => {
    const view = await ledger.update(waiting, (seen) => ({ result: seen, mayLag: select(seen.state).length > 0 }), {
      jobsToCheck: (seen) => (isLast ? select(seen.state) : policy.jobsToCheck(seen, placeIn(seen))),
    });
    const left = select(view.state);
    if (left.length === 0) return { done: view };
    // A caller who does not wait may well mean to check a hold of its own.
    const selfDeadlockHint =
      waiting.deadline === undefined ? undefined : selfDeadlockHintFor(left, caller, waiting.key ?? ledger.name);
    const pause = policy.nextPause(view, placeIn(view));
    return { status: describe(left), selfDeadlockHint, holders: left.map(holderOf), pause };
  });
}
