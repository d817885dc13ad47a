// Puts the deploy locks together. `rules.ts` says who passes what, and `locking.ts`, `freezing.ts` and `deploying.ts`
// have the methods.
import * as v from "valibot";
import { readEvent } from "../../ci/context.js";
import { Ledgers } from "../../engine/commit/ledgers.js";
import { connect } from "../../engine/connect.js";
import * as input from "../../support/input.js";
import { RECIPE_OPTIONS } from "../registry.js";
import { Client } from "./client.js";
import { serveComment, type Commenter } from "./comments.js";
import { deployingMethods } from "./deploying.js";
import { parseEnvironment } from "./environments.js";
import { freezingMethods } from "./freezing.js";
import { parseGrammar } from "./lock-command.js";
import { lockingMethods } from "./locking.js";
import { DEPLOY } from "./rules.js";
import { detailsOf } from "./status.js";
import { DEFAULT_NAME } from "./story.js";
import type { DeployLocks, DeployLocksOptions } from "./types.js";

const OwnOptions = v.object({
  name: v.optional(input.label, DEFAULT_NAME),
  order: v.optional(input.labels, undefined),
  task: v.optional(input.label),
  branchDeploy: v.optional(input.flag),
});

/**
 * Locks on environments: one deployment at a time, reservations by people, and freezes. They do not see keys.
 * @group Guard an environment
 */
export function createDeployLocks(options: DeployLocksOptions): DeployLocks {
  const grammar = parseGrammar(options);
  const setup = { ...input.parseInput(OwnOptions, options, "The options"), environments: grammar.environments };
  for (const environment of setup.order ?? []) parseEnvironment(setup, environment);
  const connection = connect(options, RECIPE_OPTIONS);
  // An order needs GitHub. This throws for a missing token now, before anything is held.
  if (setup.order) connection.github();
  const ledgers = new Ledgers(connection, DEPLOY);
  const project = setup.name === DEFAULT_NAME ? undefined : setup.name;

  /** The methods as the caller uses them, or as a comment's author does. */
  function methodsOf(commenter?: Commenter): DeployLocks {
    const client = new Client(ledgers, setup, commenter);
    return {
      ...lockingMethods(client),
      ...freezingMethods(client),
      ...deployingMethods(client),
      async details(given) {
        const environment = given === undefined ? undefined : parseEnvironment(setup, given);
        return detailsOf(environment, await client.read(environment));
      },
      handleComment: (event = readEvent()) => serveComment(event, { grammar, project }, connection, methodsOf),
    };
  }
  return methodsOf();
}
