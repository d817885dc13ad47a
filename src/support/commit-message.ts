// Every record is stored as a commit message: a headline for people, then the record as JSON.
import * as v from "valibot";
import {
  byteLength,
  excerpt,
  MENTION,
  REFERENCE,
  safeJson,
  safeLine,
  unicodeEscape,
  withoutMentions,
  withoutReferences,
} from "./text.js";

export const FORMAT_VERSION = 1;
/** GitHub documents no limit for a commit message, so this is a cautious choice. It is part of stored format 1. */
export const MAX_RECORD_BYTES = 64 * 1024;
/** The limit for a change that adds to a record. The spare 4 KiB ensure that the later release always fits. */
export const MAX_GROWN_BYTES = MAX_RECORD_BYTES - 4 * 1024;

/** Epoch milliseconds, up to the largest value that a `Date` can hold. */
export const Timestamp = v.pipe(v.number(), v.minValue(0), v.maxValue(8.64e15));
export const Integer = v.pipe(v.number(), v.safeInteger());

const Versioned = v.object({ version: v.number() });

/** Ends every headline, since a push with a personal token or a GitHub App's token would otherwise start workflows. */
const SKIP_CI = " [skip ci]";
/** Enough for the action, the actor and the start of a reason, on one line of `git log`. The JSON has the full text. */
const HEADLINE_LENGTH = 120;

/**
 * Writes one field on each line, as lock-action does. Mentions (`@ada`) and issue references (`#1`) are written as JSON
 * escapes, so that GitHub notifies nobody and a JSON parser still returns the original text.
 */
export function formatCommitMessage(headline: string, fields: Record<string, unknown>): string {
  const lines = Object.entries(fields)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `  ${storedJson(name)}: ${storedJson(value)}`);
  const message = `${formatHeadline(headline)}\n{\n${lines.join(",\n")}\n}`;
  const withEscapes = message.replace(REFERENCE, unicodeEscape);
  // Older versions do not escape references, so a record that they filled may be too large once escaped.
  // It is then written unescaped, so that its holders can still release.
  return byteLength(withEscapes) <= MAX_GROWN_BYTES ? withEscapes : message;
}

/** The bytes that a value takes in a commit message, with every escape. */
export function storedSize(value: unknown): number {
  return byteLength(storedJson(value).replace(REFERENCE, unicodeEscape));
}

function storedJson(value: unknown): string {
  return safeJson(value).replace(MENTION, unicodeEscape);
}

function formatHeadline(text: string): string {
  const line = withoutReferences(withoutMentions(safeLine(excerpt(text, 2 * HEADLINE_LENGTH))));
  return excerpt(line, HEADLINE_LENGTH - SKIP_CI.length).trimEnd() + SKIP_CI;
}

/** The JSON object that ends the message, if there is one. */
export function parseCommitMessage(message: string): Record<string, unknown> | undefined {
  // The JSON usually starts on line 2, but lock-action puts a user's multi-line message above it. The real record
  // always comes last, so JSON inside the user's message is never mistaken for it.
  for (const start of [message.indexOf("\n"), message.lastIndexOf("\n{")]) {
    try {
      const parsed: unknown = start < 0 ? undefined : JSON.parse(message.slice(start));
      if (typeof parsed === "object" && parsed !== null && !Array.isArray(parsed))
        return parsed as Record<string, unknown>;
    } catch {
      // The text from this position is not JSON. Try the next position.
    }
  }
  return undefined;
}

/** A message that asks for an upgrade, if this part of a record has a newer format than this release reads. */
export function newerVersionProblem(part: unknown): string | undefined {
  if (!v.is(Versioned, part) || part.version <= FORMAT_VERSION) return undefined;
  return `it is in format version ${part.version}, and this release knows version ${FORMAT_VERSION}. Upgrade branch-lock`;
}

/** Describes the first validation issue of a record, as a clause for an error message. */
export function describeIssue([issue]: [v.BaseIssue<unknown>, ...v.BaseIssue<unknown>[]]): string {
  return `its field "${v.getDotPath(issue) ?? ""}" is ${issue.input === undefined ? "missing" : "not valid"}`;
}
