// What a sequence's commits meant. A hold is one turn, from its start to its end.
import type { Entry } from "../../engine/record/state.js";
import type { Story } from "../../engine/record/story.js";
import { defined } from "../../support/objects.js";
import type { Subject } from "../../support/subject.js";
import type { Leg, SequenceState } from "./record.js";

const STATE_AFTER = new Map<string, Leg["state"]>([
  ["wait", "pending"],
  ["start", "running"],
  ["continue", "done"],
  ["skip", "skipped"],
  ["fail", "failed"],
]);

/** Each run has a record of its own, but the audit shows them all under the sequence's name. */
const record = (name: string): Subject => ({ kind: "sequence", key: name.replace(/--run-\d+$/, "") });

export const story: Story<SequenceState> = {
  record,
  about: ({ owner }, _, name) => defined({ ...record(name), item: owner }),

  releaseOf({ owner }, entry, before) {
    const leg = legIn(entry, before);
    const hasEnded = leg !== undefined && leg.id === owner && leg.state !== "pending" && leg.state !== "running";
    return hasEnded ? { by: "holder", outcome: leg.state } : undefined;
  },

  itemIn: (entry, before) => legIn(entry, before)?.id,
  pending: ({ legs }) => legs.filter(({ state }) => state === "pending" || state === "failed").map(({ id }) => id),
};

/**
 * The leg that a commit was written for. The same commit may change other legs too: a running leg whose job has died,
 * or in a re-run the failed legs, which keep their attempt.
 */
function legIn({ state, change }: Entry<SequenceState>, before: SequenceState): Leg | undefined {
  const changed = state.legs.flatMap((leg) => {
    const was = before.legs.find(({ id }) => id === leg.id);
    const isSame = was?.state === leg.state && was.attempt === leg.attempt && was.job === leg.job;
    return !isSame && leg.state === STATE_AFTER.get(change.event) ? [{ leg, was }] : [];
  });
  const own = changed.find(({ leg, was }) => was?.state !== "running" && leg.attempt !== was?.attempt);
  return (own ?? changed.findLast(({ was }) => was?.state !== "running") ?? changed[0])?.leg;
}
