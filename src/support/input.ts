// Validates what callers pass in. Each kind of value has a schema, and `parse` words the error for all of them.
import * as v from "valibot";
import { formatDuration, mayMeanMonths, parseDuration } from "./duration.js";
import { wordedError } from "./errors.js";
import { byteLength, excerpt } from "./text.js";
import type { Wording } from "./wording.js";

/** Room for a few pages of text, and only an eighth of the 64 KiB that a whole record may take. */
const MAX_MESSAGE_BYTES = 8 * 1024;
/** Enough for any login or environment name in practice. It is small because a record has labels for every holder. */
const MAX_LABEL_BYTES = 128;
const BARE_NUMBER_HINT = " (a number means milliseconds)";

/**
 * Makes a schema from `clean`, which returns undefined for a bad value. `expected` completes the error's "must be …".
 */
export function kind<T>(expected: string, clean: (value: unknown) => T | undefined): v.GenericSchema<unknown, T> {
  return v.pipe(
    v.unknown(),
    v.rawTransform(({ dataset, addIssue, NEVER }) => {
      const value = clean(dataset.value);
      if (value !== undefined) return value;
      addIssue({ message: expected });
      return NEVER;
    }),
  );
}

export function duration(minMs = 0, maxMs = Infinity): v.GenericSchema<unknown, number> {
  const least = minMs > 0 ? `, at least ${formatDuration(minMs)}` : "";
  const most = maxMs < Infinity ? `, at most ${formatDuration(maxMs)}` : "";
  return v.pipe(
    v.unknown(),
    v.check(
      (value) => !mayMeanMonths(value),
      'written without a capital M, which could mean minutes or months ("6m" is six minutes, "180d" about six months)',
    ),
    kind(`a duration with a unit, such as "90s" or "10m"${BARE_NUMBER_HINT}${least}${most}`, (value) => {
      const ms = parseDuration(value);
      return ms !== undefined && ms >= minMs && ms <= maxMs ? Math.ceil(ms) : undefined;
    }),
  );
}

/**
 * A duration by which nothing is deleted, such as a wait. Unlike {@link duration}, this reads a capital M as minutes.
 */
export function pause(minMs = 0, maxMs = Infinity): v.GenericSchema<unknown, number> {
  return v.pipe(
    v.unknown(),
    v.transform((value) => (typeof value === "string" ? value.toLowerCase() : value)),
    duration(minMs, maxMs),
  );
}

/** Also accepts digits as text, since action inputs and flags are always text. */
export function wholeNumber(lowest = -Infinity, highest = Infinity): v.GenericSchema<unknown, number> {
  const range = highest < Infinity ? ` from ${lowest} to ${highest}` : lowest > -Infinity ? `, at least ${lowest}` : "";
  return kind(`a whole number${range}`, (value) => {
    const number = typeof value === "string" && /^\s*[+-]?\d+\s*$/.test(value) ? Number(value) : value;
    return typeof number === "number" && Number.isSafeInteger(number) && number >= lowest && number <= highest
      ? number
      : undefined;
  });
}

export function text(maxBytes: number): v.GenericSchema<unknown, string> {
  return kind(`text of at most ${maxBytes / 1024} KiB`, (value) =>
    typeof value === "string" && byteLength(value) <= maxBytes ? value : undefined,
  );
}

export function oneOf<const T extends string>(...choices: T[]): v.GenericSchema<unknown, T> {
  return kind(`one of ${choices.map((choice) => `"${choice}"`).join(", ")}`, (value) =>
    choices.find((choice) => typeof value === "string" && choice === value.trim().toLowerCase()),
  );
}

export function callback<F>(): v.GenericSchema<unknown, F> {
  return kind("a function", (value) => (typeof value === "function" ? (value as F) : undefined));
}

/** A name or an id. Spaces and line ends around it are dropped. */
export const label = kind(`text on one line, of 1 to ${MAX_LABEL_BYTES} bytes`, (value) => {
  const trimmed = typeof value === "string" ? value.trim() : "";
  return trimmed && byteLength(trimmed) <= MAX_LABEL_BYTES && !/[\p{Cc}\p{Cs}]/u.test(trimmed) ? trimmed : undefined;
});

/** Text that starts with `[` is meant as JSON, unless the brackets are part of a name, as in `[eu] shop`. */
const JSON_LIST = /^\[(?![^\]"',\n]*\][^])/;
/** A JSON array on a later line, as under a comment or a code fence. It is refused rather than split at its commas. */
const JSON_ON_LATER_LINE = /\n[ \t]*\[\s*"/;

/** An array, or text: a JSON array, or items separated by commas or line ends. Numbers become text. */
export const list = v.pipe(
  kind(
    'a list: names separated by commas or lines, or valid JSON such as ["a", "b"]',
    (value): unknown[] | undefined => {
      const items = typeof value === "string" ? parseListText(value.trim()) : value;
      return Array.isArray(items) ? items : undefined;
    },
  ),
  v.array(
    kind("text", (item) => (typeof item === "string" || Number.isFinite(item) ? String(item).trim() : undefined)),
  ),
);

function parseListText(given: string): unknown {
  if (!JSON_LIST.test(given) && !JSON_ON_LATER_LINE.test(given))
    return given.split(/[,\r\n]/).filter((item) => item.trim());
  try {
    return JSON.parse(given);
  } catch {
    return undefined;
  }
}

/** A non-empty {@link list} of labels, with no duplicates. */
export const labels = v.pipe(
  list,
  v.array(label) as v.GenericSchema<string[]>,
  v.nonEmpty("a list of at least one name"),
  v.check((names) => new Set(names).size === names.length, "a list with no duplicate names"),
);

/** The items of a {@link list}. `name` is what an error calls it. */
export function splitList(given: unknown, name = "The list"): string[] {
  return parseInput(list, given, name);
}

export const message = text(MAX_MESSAGE_BYTES);
export const flag = v.boolean("true or false");
export const date = v.date("a valid Date");
export const signal = v.optional(v.instance(AbortSignal, "an AbortSignal"));

/** Returns the validated value, or throws `INVALID_INPUT` with its `name`, what was expected and what was given. */
export function parseInput<T>(schema: v.GenericSchema<unknown, T>, value: unknown, name: string, key?: string): T {
  return parse(schema, value, { name }, key);
}

/**
 * Like {@link parseInput}, for a method's argument that the command or an action takes as the flag or input `option`.
 */
export function parseArgument<T>(schema: v.GenericSchema<unknown, T>, value: unknown, option: string, key?: string): T {
  return parse(schema, value, { name: `The ${option}`, option }, key);
}

function parse<T>(
  schema: v.GenericSchema<unknown, T>,
  value: unknown,
  whole: { name: string; option?: string },
  key?: string,
): T {
  const result = v.safeParse(schema, value, { abortEarly: true });
  if (result.success) return result.output;
  const [issue] = result.issues;
  const path = v.getDotPath(issue) ?? "";
  // The path is `field`, `field.2` or `2`, where the number is an index into a list.
  const [, field, index] = /^(?!\d+$)(.+?)(?:\.(\d+))?$/s.exec(path) ?? [undefined, undefined, path || undefined];
  const option = field ?? whole.option;
  const inSentence = (name: string): string => name.replace(/^The/, "the");
  const name = field === undefined ? whole.name : `"${field}" in ${inSentence(whole.name)}`;

  const wording: Wording = (words) => {
    const subject = option === undefined ? name : words.subject(option, name);
    // Flags and action inputs are always text, so the hint about bare numbers applies only to the library.
    const expected = words.isLibrary ? issue.message : issue.message.replace(BARE_NUMBER_HINT, "");
    let problem = `must be ${expected}, but is ${describe(issue.input)}`;
    if (issue.type.endsWith("object") && !path) problem = `must be an object, but is ${describe(issue.input)}`;
    else if (issue.expected === "never") problem = "is not known. Check its spelling";
    else if (issue.input === undefined) problem = "is missing";
    return `${index === undefined ? subject : `Entry ${Number(index) + 1} in ${inSentence(subject)}`} ${problem}.`;
  };
  throw wordedError("INVALID_INPUT", wording, { key, option });
}

/** Parses an options object that may be left out. A misspelt option is refused, not ignored. */
export function parseOptions<E extends v.ObjectEntries>(
  entries: E,
  options: unknown,
  key?: string,
): v.InferOutput<v.StrictObjectSchema<E, undefined>> {
  const schema = v.strictObject(entries) as v.GenericSchema<unknown, v.InferOutput<v.StrictObjectSchema<E, undefined>>>;
  return parseInput(schema, options ?? {}, "The options", key);
}

/** The last two arguments of a method such as `withLock`, whose options may be left out. */
export function optionsAndCallback<F>(second: unknown, third: unknown, key: string): [options: unknown, callback: F] {
  const [options, last] = typeof second === "function" && third === undefined ? [undefined, second] : [second, third];
  return [options, parseInput(callback<F>(), last, "The last argument", key)];
}

/** A bad value as an error shows it. Long values are summarised, so that the message stays one readable line. */
function describe(value: unknown): string {
  if (typeof value === "string") {
    // A token that was passed as the wrong option must not end up in a log.
    if (/\b(gh[pousr]_|github_pat_|[0-9a-f]{40}\b)/.test(value)) return "what looks like a token";
    return value.length > 80 ? `${byteLength(value)} bytes long` : JSON.stringify(value);
  }
  if (Array.isArray(value)) return `[${excerpt(value.map(describe).join(", "), 120)}]`;
  if (typeof value === "function") return "a function";
  return typeof value === "object" && value !== null && !(value instanceof Date) ? "an object" : String(value);
}
