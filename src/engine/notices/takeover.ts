import type { CapacityRules, Place } from "../record/place.js";
import type { EndedBy, Hold, State, View, Waiter } from "../record/state.js";

/**
 * Collects the dead holds that made room for one caller, to name them when it gets its hold. That takes several polls,
 * since a death may be put on record before the caller's turn comes.
 */
export class Takeover {
  readonly #replaced = new Map<string, { hold: Hold; by: EndedBy }>();

  get replaced(): { hold: Hold; by: EndedBy }[] {
    return [...this.#replaced.values()];
  }

  observe(rules: CapacityRules, { ended, endedHolds }: View<State>, { turn }: Place, waiter: Waiter): void {
    if (!turn) return this.#replaced.clear();
    const hasSeveralPlaces = (rules.capacityOf?.(waiter) ?? 1) > 1;
    for (const { id, by } of ended) {
      const hold = endedHolds.find((each) => each.id === id);
      if (hold && (hasSeveralPlaces || !rules.hasRoom([hold], waiter))) this.#replaced.set(id, { hold, by });
    }
  }
}
