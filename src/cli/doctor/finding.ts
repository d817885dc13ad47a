// The result of one of the doctor's checks.
import { Command } from "commander";
import { EmptyBranchError } from "../../engine/commit/ledger.js";
import { ASK_THE_DOCTOR } from "../../github/failures.js";
import { Words } from "../../support/wording.js";
import { withCommonFlags } from "../commands/define.js";
import { vocabularyOf } from "../parse/vocabulary.js";

const COMMON_FLAGS = vocabularyOf(withCommonFlags(new Command()));

export interface Finding {
  check: string;
  /** `failed` means that locking would fail. `warning` is a lesser problem, or something that could not be checked. */
  result: "ok" | "warning" | "failed" | "skipped";
  message: string;
}

/**
 * An error's message, without two parts that make no sense here: the advice to run the doctor, and the note that a new
 * branch stays, which the clean-up check reports.
 */
export function explain(error: unknown): string {
  return new Words(COMMON_FLAGS)
    .explain(error instanceof EmptyBranchError ? error.cause : error)
    .replaceAll(` ${ASK_THE_DOCTOR}`, "")
    .trim();
}
