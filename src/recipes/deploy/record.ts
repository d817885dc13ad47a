// The record of the deploy locks. The freezes and all environments share it, so one compare-and-swap decides on them
// all.
import * as v from "valibot";
import { timeOf } from "../../engine/record/holds.js";
import { STORED, UNUSED, type Hold, type State, type Waiter } from "../../engine/record/state.js";
import { Integer } from "../../support/commit-message.js";
import { codecOf } from "../envelope.js";

/** What a hold or a waiter asks for: a lock, a deployment or, with no environment, a freeze. */
export interface DeployMode {
  /** Absent for a freeze with a label, which belongs to nobody. */
  owner?: string | undefined;
  environment?: string | undefined;
  /** True for a lock or a freeze, and false for a deployment. */
  sticky: boolean;
  label?: string | undefined;
  /** Set on a lock that admits only the run at `runUrl`, whoever its owner is. */
  forRun?: boolean | undefined;
  runUrl?: string | undefined;
  /** Set on a deployment that may pass the freezes. Only a waiter stores it. */
  override?: boolean | undefined;
  source?: "branch-deploy" | undefined;
}

export interface DeployHold extends Hold, DeployMode {
  id: string;
  /** The repository of `pullRequest`. */
  repository?: string | undefined;
}

export interface DeployState extends State {
  holders: DeployHold[];
  line: (Waiter & DeployMode)[];
}

const TAKING = ["lock", "freeze", "deploy"];

const text = v.optional(v.string());
const flag = v.optional(v.boolean());
const mode = { owner: v.string(), environment: text, sticky: v.boolean(), label: text };

const StoredHold = v.looseObject({
  ...STORED.hold,
  ...mode,
  runOwner: text,
  repository: text,
  source: v.optional(v.literal("branch-deploy")),
});
type StoredHold = v.InferOutput<typeof StoredHold>;

const Stored = v.object({ held: v.array(StoredHold), fencingToken: v.optional(Integer) });

/**
 * Older releases know one rule: a lock or a freeze admits its `owner`. So a hold that must not admit its owner is
 * stored under a stand-in. The stand-in ends with a space, and every release trims a caller's owner, so no caller can
 * match it.
 */
function toStored({ forRun, ...hold }: DeployHold): object {
  if (hold.label !== undefined) return { ...hold, owner: `the ${hold.label} freeze ` };
  return forRun ? { ...hold, owner: "one run only ", runOwner: hold.owner } : hold;
}

function fromStored({ runOwner, ...hold }: StoredHold): DeployHold {
  if (hold.label !== undefined) return { ...hold, owner: undefined };
  return runOwner === undefined ? hold : { ...hold, owner: runOwner, forRun: true };
}

export const codec = codecOf<DeployState, v.InferOutput<typeof Stored>>({
  name: "deploy",
  schema: Stored,
  waiter: { ...mode, forRun: flag, override: flag },
  // This leaves room for two holds with the longest reason.
  lineBytes: 40 * 1024,
  adding: [...TAKING, "wait"],
  read({ held, fencingToken }, commit, { id, event }) {
    // A hold begins with the commit that takes it, however late that is, and whatever its writer's clock said.
    const dated = (hold: DeployHold): DeployHold => {
      const field = hold.repeatedAt === undefined ? "acquiredAt" : "repeatedAt";
      return hold.id === id && TAKING.includes(event) ? { ...hold, [field]: timeOf(commit, hold[field] ?? 0) } : hold;
    };
    return { ...UNUSED, holders: held.map(fromStored).map(dated), fencingToken };
  },
  write: ({ holders, fencingToken }) => ({ held: holders.map(toStored), fencingToken }),
});
