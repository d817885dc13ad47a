// The envelope of every stored record: one headline, then JSON.
import * as v from "valibot";
import { excerpt, MENTION, safeJson, safeLine, unicodeEscape, withoutMentions } from "./text.js";

export const FORMAT_VERSION = 1;
export const MAX_RECORD_BYTES = 64 * 1024;
/** A change that adds to a record must leave this much, so that the change that undoes it always fits. */
export const MAX_GROWN_BYTES = MAX_RECORD_BYTES - 4 * 1024;

/** Epoch milliseconds that make a valid `Date`. */
export const Timestamp = v.pipe(v.number(), v.minValue(0), v.maxValue(8.64e15));
export const Integer = v.pipe(v.number(), v.safeInteger());

const Versioned = v.object({ version: v.number() });

/** One field a line, as lock-action writes it; nested values stay compact. */
export function formatCommitMessage(headline: string, fields: Record<string, unknown>): string {
  const lines = Object.entries(fields)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `  ${safeJson(name)}: ${safeJson(value)}`);
  const json = `{\n${lines.join(",\n")}\n}`.replace(MENTION, unicodeEscape);
  return `${excerpt(withoutMentions(safeLine(excerpt(headline, 200))), 120)}\n${json}`;
}

/** The JSON object that ends the message, if there is one. */
export function parseCommitMessage(message: string): Record<string, unknown> | undefined {
  // lock-action lets a message of several lines push the JSON down. The writer's own JSON always
  // comes last, so a record that is spelt out inside such a message is never taken for the real one.
  for (const start of [message.indexOf("\n"), message.lastIndexOf("\n{")]) {
    try {
      const parsed: unknown = start < 0 ? undefined : JSON.parse(message.slice(start));
      if (typeof parsed === "object" && parsed !== null && !Array.isArray(parsed))
        return parsed as Record<string, unknown>;
    } catch {
      // Not JSON from here on.
    }
  }
  return undefined;
}

/** Says to upgrade, if a later release wrote this part of a record. */
export function newerVersionProblem(part: unknown): string | undefined {
  if (!v.is(Versioned, part) || part.version <= FORMAT_VERSION) return undefined;
  return `it is in format version ${part.version}, and this release knows version ${FORMAT_VERSION}. Upgrade branch-lock`;
}

export function describeIssue([issue]: [v.BaseIssue<unknown>, ...v.BaseIssue<unknown>[]]): string {
  return `its field "${v.getDotPath(issue) ?? ""}" is ${issue.input === undefined ? "missing" : "not valid"}`;
}
