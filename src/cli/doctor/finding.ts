// What one of the doctor's checks comes to.
import { Command } from "commander";
import { ASK_THE_DOCTOR } from "../../github/failures.js";
import { Words } from "../../support/wording.js";
import { withCommonFlags } from "../commands/define.js";
import { vocabularyOf } from "../parse/vocabulary.js";

const COMMON_FLAGS = vocabularyOf(withCommonFlags(new Command()));

export interface Finding {
  check: string;
  /** `failed` means that locking would fail. A `warning` is about something else, or about what could not be found out. */
  result: "ok" | "warning" | "failed" | "skipped";
  message: string;
}

/** The doctor does not send anyone to itself, and has its own word on what becomes of its branch. */
export function explain(error: unknown): string {
  return new Words(COMMON_FLAGS)
    .explain(error)
    .replaceAll(` ${ASK_THE_DOCTOR}`, "")
    .replace(/\(The new branch \S+ stays.*\)$/, "")
    .trim();
}
