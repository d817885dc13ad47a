// The record of the deploy locks. The freeze and every environment share it, so one swap decides on them all.
import * as v from "valibot";
import { timeOf } from "../../engine/record/holds.js";
import { STORED, UNUSED, type Hold, type State, type Waiter } from "../../engine/record/state.js";
import { Integer } from "../../support/commit-message.js";
import { codecOf } from "../envelope.js";

/** A sticky lock, a running deployment or, with no environment, the freeze. */
export interface DeployMode {
  owner: string;
  environment?: string | undefined;
  sticky: boolean;
}

export interface DeployHold extends Omit<Hold, "owner">, DeployMode {
  id: string;
  /** The repository of `pullRequest`. */
  repository?: string | undefined;
  source?: "branch-deploy" | undefined;
}

export interface DeployState extends State {
  holders: DeployHold[];
  line: (Waiter & DeployMode)[];
}

const TAKING = ["lock", "freeze", "deploy"];

const mode = { owner: v.string(), environment: v.optional(v.string()), sticky: v.boolean() };

const Stored = v.object({
  held: v.array(
    v.looseObject({
      ...STORED.hold,
      ...mode,
      repository: v.optional(v.string()),
      source: v.optional(v.literal("branch-deploy")),
    }),
  ),
  fencingToken: v.optional(Integer),
});

export const codec = codecOf<DeployState, v.InferOutput<typeof Stored>>({
  name: "deploy",
  schema: Stored,
  waiter: mode,
  // This leaves room for two holds with the longest reason.
  lineBytes: 40 * 1024,
  adding: [...TAKING, "wait"],
  read({ held, fencingToken }, commit, { id, event }) {
    // A hold begins with the commit that takes it, however late that is, and whatever its writer's clock said.
    const dated = (hold: DeployHold): DeployHold => {
      const field = hold.repeatedAt === undefined ? "acquiredAt" : "repeatedAt";
      return hold.id === id && TAKING.includes(event) ? { ...hold, [field]: timeOf(commit, hold[field] ?? 0) } : hold;
    };
    return { ...UNUSED, holders: held.map(dated), fencingToken };
  },
  write: ({ holders, fencingToken }) => ({ held: holders, fencingToken }),
});
