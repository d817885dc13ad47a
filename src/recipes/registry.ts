// The one list of the recipes that keep records. Listing, audit, pruning and the doctor all go by it, so a new recipe
// needs an entry here and nothing else outside its folder but its command and its action.
import type { Caller } from "../ci/caller.js";
import type { Connection } from "../engine/commit/connection.js";
import type { Kind } from "../engine/record/kind.js";
import type { State } from "../engine/record/state.js";
import type { Operation } from "../support/operation.js";

export interface Recipe {
  /** The name of its kind. Its branches begin with this and `__`. */
  name: string;
  /** The options that it takes beside those of every connection. */
  options: string[];
  /** What a message calls this many of its records. */
  describe(count: number): string;
  /** Its code is loaded on first use, so that a step which only locks starts sooner. */
  loadKind(caller: Caller): Promise<Kind<State>>;
  /** Warnings for the user of a key, if the recipe holds something under that key's name. */
  describeNamesakes?: (connection: Connection, key: string, operation: Operation) => Promise<string[]>;
}

const counted =
  (noun: string): Recipe["describe"] =>
  (count) =>
    `${count} ${noun}${count > 1 ? "s" : ""}`;

export const RECIPES: Recipe[] = [
  {
    name: "deploy",
    options: ["environments", "defaultEnvironment", "commands", "name", "order", "task", "branchDeploy"],
    describe: () => "environments and freezes",
    loadKind: async () => (await import("./deploy/rules.js")).DEPLOY,
    describeNamesakes: async (...args) => (await import("./deploy/namesakes.js")).describeNamesakes(...args),
  },
  {
    name: "queue",
    options: [],
    describe: counted("queue"),
    loadKind: async () => (await import("./queue/rules.js")).QUEUE,
  },
  {
    name: "sequence",
    options: [],
    describe: counted("sequence"),
    // Whoever reads a sequence's record need not be in its run.
    loadKind: async (caller) => (await import("./sequence/rules.js")).sequenceKind({ ...caller, run: undefined }),
  },
];

/** One options object may serve `createLocks` and any recipe, so none of them warns of another's options. */
export const RECIPE_OPTIONS = RECIPES.flatMap(({ options }) => options);
