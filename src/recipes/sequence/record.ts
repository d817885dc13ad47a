// A sequence's record lists its legs in their declared order. The running leg is the holder, and the pending legs are
// the line.
import * as v from "valibot";
import type { Kind } from "../../engine/record/kind.js";
import { STORED, UNUSED, type Hold, type State } from "../../engine/record/state.js";
import { Integer, Timestamp } from "../../support/commit-message.js";
import { codecOf } from "../envelope.js";

const Leg = v.looseObject({
  id: v.string(),
  state: v.picklist(["pending", "running", "done", "skipped", "failed"]),
  /** The run attempt in which the leg got that state. */
  attempt: v.optional(Integer, 1),
  /** The job that will take the turn or is taking it, where GitHub can be asked about it. */
  job: v.optional(Integer),
  /** Who has taken the turn, for callers with no job id. See `caller-id.ts`. */
  caller: v.optional(v.string()),
  /** When the leg began to wait. */
  since: v.optional(Timestamp),
});
export type Leg = v.InferOutput<typeof Leg>;

const Stored = v.object({
  legs: v.array(Leg),
  onFailure: v.picklist(["stop", "skip"]),
  run: v.optional(v.looseObject(STORED.hold)),
});

export interface SequenceState extends State {
  legs: Leg[];
  onFailure: "stop" | "skip";
  /** The run that the sequence belongs to. */
  run?: Hold | undefined;
}

/** The id of one job's attempt at one leg, as a holder and as a waiter. */
export function claimIdOf({ id, attempt, job }: Pick<Leg, "id" | "attempt" | "job">): string {
  return `${id} ${attempt} ${job ?? 0}`;
}

/** `ownRunUrl` is the caller's run, which stands in where the record names none. */
export function codecFor(
  ownRunUrl: string | undefined,
): Pick<Kind<SequenceState>, "name" | "repairAdvice" | "decode" | "encode"> {
  return codecOf<SequenceState, v.InferOutput<typeof Stored>>({
    name: "sequence",
    schema: Stored,
    adding: ["init", "wait", "start"],
    read({ legs, onFailure, run }, _, { by }, date) {
      const runUrl = run?.runUrl ?? ownRunUrl;
      const holdOf = (leg: Leg): Hold => {
        const until = leg.job === undefined ? undefined : { attempt: leg.attempt, job: leg.job };
        return { id: claimIdOf(leg), actor: by.actor, message: "", owner: leg.id, runUrl, acquiredAt: date, until };
      };
      return {
        ...UNUSED,
        legs,
        onFailure,
        run,
        holders: legs.filter(({ state }) => state === "running").map(holdOf),
        line: legs
          .filter(({ state }) => state === "pending")
          .map((leg) => ({ id: claimIdOf(leg), runUrl, job: leg.job, since: leg.since ?? 0 })),
      };
    },
    write: ({ legs, onFailure, run }) => ({ legs, onFailure, run }),
  });
}
