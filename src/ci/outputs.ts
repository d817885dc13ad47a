import { appendFileSync } from "node:fs";
import { newId } from "../support/id.js";
import { variable } from "./context.js";

/**
 * Sets the step's outputs, if this runs in Actions. The delimiter is random, so that a value cannot inject another
 * output.
 */
export function setOutputs(outputs: Record<string, string | number | boolean>): void {
  const file = variable("GITHUB_OUTPUT");
  const delimiter = `end_${newId()}`;
  const blocks = Object.entries(outputs).map(
    ([name, value]) => `${name}<<${delimiter}\n${String(value)}\n${delimiter}\n`,
  );
  if (file) appendFileSync(file, blocks.join(""));
}
