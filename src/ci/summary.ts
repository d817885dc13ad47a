import { appendFileSync } from "node:fs";
import type { Log } from "../support/logger.js";
import { messageOf, safeMarkdown } from "../support/text.js";
import { variable } from "./context.js";

/**
 * Adds a warning to the job's summary as plain text, if this runs in Actions. Failing to do so does not fail the
 * caller.
 */
export function addToSummary(warning: string, log: Log): void {
  const file = variable("GITHUB_STEP_SUMMARY");
  try {
    if (file) appendFileSync(file, `\n⚠️ ${safeMarkdown(warning)}\n\n`);
  } catch (error) {
    log.warn(`The job's summary could not be written. ${messageOf(error)}`);
  }
}
