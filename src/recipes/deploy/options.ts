// Validates the options of the deploy locks' methods.
import * as v from "valibot";
import { holdEntries } from "../../engine/hold/options.js";
import { wordedError } from "../../support/errors.js";
import * as input from "../../support/input.js";
import { commitId } from "../deployments/order.js";
import { endDate } from "./end-date.js";

/** Room for a paragraph. The record stores an override beside the deployment's reason, and has a size limit. */
const MAX_OVERRIDE_BYTES = 1024;

/** In a comment, this belongs to the sentence and not to the label before it. */
export const PUNCTUATION_AT_END = /[,.;:!?]{1,3}$/;

/** One word with no punctuation at its end, so that a comment can name every label. */
export const freezeLabel = input.kind("one word of at most 128 bytes, such as incident", (value) => {
  const { success, output } = v.safeParse(input.label, value);
  return success && /^[^\s-]\S*$/.test(output) && !PUNCTUATION_AT_END.test(output) ? output : undefined;
});

/**
 * A yes or a no is not a reason. A workflow's `${{ condition && 'reason' }}` gives "false" when the condition fails, and
 * that must override nothing.
 */
const override = v.pipe(
  input.text(MAX_OVERRIDE_BYTES),
  v.trim(),
  v.check((reason) => !/^(?:true|yes|on|1)$/i.test(reason), "the reason for passing the freeze"),
  v.transform((reason) => (/^(?:false|no|off|0|)$/i.test(reason) ? undefined : reason)),
);

/** Checked before the deployment, since a URL that GitHub refuses afterwards would leave the outcome unrecorded. */
export const environmentUrl = v.optional(
  input.kind("an http or https URL", (value) =>
    typeof value === "string" && /^\s*https?:\/\/\S+\s*$/i.test(value) && URL.canParse(value)
      ? value.trim()
      : undefined,
  ),
);

const { heldUntil, ...waitingEntries } = holdEntries;
const owner = v.optional(input.label);
const message = v.optional(input.message, "");
const takingEntries = { ...waitingEntries, owner, reason: message };

export const lockEntries = {
  ...takingEntries,
  until: v.optional(endDate),
  heldUntil: v.optional(input.oneOf("released", "run")),
  pullRequest: v.optional(input.wholeNumber(1)),
};
export const unlockEntries = { message, owner, force: v.optional(input.flag, false) };

export const freezeEntries = { ...takingEntries, until: v.optional(endDate), label: v.optional(freezeLabel) };
export const unfreezeEntries = { message, label: v.optional(freezeLabel) };

export const deploymentEntries = {
  ...takingEntries,
  heldUntil,
  override: v.optional(override),
  sha: v.optional(commitId),
  rollback: v.optional(input.flag),
  record: v.optional(input.flag),
  environmentUrl,
};
export type DeploymentSettings = v.InferOutput<v.StrictObjectSchema<typeof deploymentEntries, undefined>>;

/** Refuses two options that contradict each other. */
export function refuseBoth<S>(settings: S, one: keyof S & string, other: keyof S & string): void {
  if (settings[one] === undefined || settings[other] === undefined) return;
  throw wordedError("INVALID_INPUT", (words) => `Give ${words.name(one)} or ${words.name(other)}, not both.`, {
    option: other,
  });
}
