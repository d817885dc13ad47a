// The records of every recipe, for a list, an audit or a pruning that covers all.
import type { Connection } from "../engine/connect.js";
import { Ledgers } from "../engine/commit/ledgers.js";
import type { State } from "../engine/record/state.js";
import { DEPLOY } from "./deploy/rules.js";
import { QUEUE } from "./queue/rules.js";
import { sequenceKind } from "./sequence/rules.js";

export function ledgersOfRecipes(connection: Connection): Ledgers<State>[] {
  // Whoever reads a sequence's record need not be in its run.
  const sequence = sequenceKind({ ...connection.caller, run: undefined });
  return [new Ledgers(connection, DEPLOY), new Ledgers(connection, QUEUE), new Ledgers(connection, sequence)];
}
