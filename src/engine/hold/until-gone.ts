// Waiting for holds to end, without taking one.
import type { Ledger } from "../commit/ledger.js";
import { holderOf } from "../record/holds.js";
import type { Place } from "../record/place.js";
import type { Hold, State, View } from "../record/state.js";
import { Pacing } from "../wait/pacing.js";
import { waitFor, type Waiting } from "../wait/waiting.js";
import { ownWayAmong } from "./own-holds.js";

/** Answers the first view in which `select` finds no hold. That one is confirmed. */
export function waitUntilGone<S extends State, H extends Hold>(
  ledger: Ledger<S>,
  waiting: Waiting,
  select: (state: S) => H[],
  describe: (holds: H[]) => string,
): Promise<View<S>> {
  const pacing = new Pacing(ledger, waiting);
  const placeIn = ({ state }: View<S>): Place => ({ blockers: select(state), ahead: [], isInLine: false });
  return waitFor<View<S>>(waiting, async (isLast) => {
    const view = await ledger.update(waiting, (seen) => ({ result: seen, mayLag: select(seen.state).length > 0 }), {
      askAbout: (seen) => pacing.questions(seen, placeIn(seen), isLast),
    });
    const left = select(view.state);
    if (left.length === 0) return { done: view };
    // Only to look at one's own hold is no mistake.
    const ownWay =
      waiting.deadline === undefined
        ? undefined
        : ownWayAmong(left, ledger.connection.caller, waiting.key ?? ledger.name);
    return { status: describe(left), ownWay, holders: left.map(holderOf), pause: pacing.pause(view, placeIn(view)) };
  });
}
