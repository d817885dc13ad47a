import { createDeployLocks, type DeployLocks } from "branch-lock";
import { parseCommandWords } from "../../../src/recipes/deploy/lock-command.js";
import { CONNECTION_INPUTS, flag, list, text } from "../inputs.js";
import { connection } from "../step.js";

/** branch-deploy's default, and the command line's. */
const USUAL_ENVIRONMENTS = ["production", "development", "staging"];

export const DEPLOYS_INPUTS = [...CONNECTION_INPUTS, "name"];

export function openDeploys(): DeployLocks {
  return createDeployLocks({
    ...connection(),
    environments: list("environments") ?? list("order") ?? USUAL_ENVIRONMENTS,
    // The default must be among `environments`, which a finish step need not repeat.
    defaultEnvironment: text("mode")?.toLowerCase() === "finish" ? undefined : text("environment"),
    commands: parseCommandWords(text("commands")),
    name: text("name"),
    order: list("order"),
    task: text("task"),
    branchDeploy: flag("branch_deploy"),
  });
}
