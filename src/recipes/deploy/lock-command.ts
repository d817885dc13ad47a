// Parses a comment such as `.lock staging --ttl 2h --reason load test`.
import * as v from "valibot";
import { mayMeanMonths, parseDuration } from "../../support/duration.js";
import { hasCode, LockError } from "../../support/errors.js";
import * as input from "../../support/input.js";
import { defined } from "../../support/objects.js";
import { excerpt } from "../../support/text.js";
import { parseEndDate } from "./end-date.js";
import { isEnvironment, isPattern, parseEnvironment, spellingsByPattern } from "./environments.js";
import { freezeLabel, PUNCTUATION_AT_END } from "./options.js";

export interface LockCommand {
  action: "lock" | "unlock" | "details";
  /** Absent where `global` is set. */
  environment?: string;
  global: boolean;
  reason?: string;
  /** From `--ttl`: after how many milliseconds the lock lapses. */
  ttl?: number;
  /** From `--until`: when the lock lapses. */
  until?: Date;
  /** From `--label`: which freeze is meant. Only with `global`. */
  label?: string;
}

export interface LockCommandOptions {
  /** The names that may be locked. In a pattern such as `staging-pr-*`, a `*` stands for any text without spaces. */
  environments: string[];
  /** For a command that names none. By default it is `production`, or the only environment. */
  defaultEnvironment?: string;
  /** The command words. By default `.lock`, `.unlock` and `.wcid`. */
  commands?: { lock?: string; unlock?: string; details?: string };
}

const ACTIONS = ["lock", "unlock", "details"] as const;
const DETAILS_FLAGS = ["--details", "--info", "--d", "--i", "-d", "-i"];
/** The most words that a flag's value can have, as in `1 day 2 hours 30 minutes`. */
const LONGEST_VALUE_WORDS = 6;

// A phone turns two hyphens into a long dash, and a first letter into a capital.
const LONG_DASH = /^[–—](?=\p{L})/u;
const REASON = /\s(?:--|[–—])reason(?:=|\s|$)/i;
const GLOBAL_OR_TTL = /global|ttl(?:=|\s+)(?:[\d.]+\s*[a-z]+\s*)*[\d.]+\s*[a-z]*/;
const UNTIL_OR_LABEL = /until(?:=|\s+)\S+(?: \d\d?:\d\d\S*(?: utc| [+-][\d:]+)?)?|label(?:=|\s+)\S+/;
/** Matches one of these flags, with its value, at the end of a text. */
const lastOf = (...flags: RegExp[]): RegExp =>
  new RegExp(`(?<!\\S)(?:--|[–—])(?:${flags.map(({ source }) => source).join("|")})$`, "i");

/** Which flags are taken off the end of a reason, and whether off the end of its first line too. */
interface ReasonEnd {
  lastFlag: RegExp;
  onFirstLine: boolean;
}
const EVERY_FLAG: ReasonEnd = { lastFlag: lastOf(GLOBAL_OR_TTL, UNTIL_OR_LABEL), onFirstLine: true };
/** For a reason that only seems to end in a flag, as in `--reason testing the new --label option`. */
const FEWEST_FLAGS: ReasonEnd = { lastFlag: lastOf(GLOBAL_OR_TTL), onFirstLine: false };
/** The end of a command's line. A next line that begins with a flag continues the command, so the flag is not lost. */
const END_OF_COMMAND = /\n(?![ \t]*--\p{L})/u;

const Options = v.object({
  environments: input.labels,
  defaultEnvironment: v.optional(input.label),
  commands: v.optional(
    v.strictObject({
      lock: v.optional(input.label, ".lock"),
      unlock: v.optional(input.label, ".unlock"),
      details: v.optional(input.label, ".wcid"),
    }),
    {},
  ),
});

/** @internal */
export type Grammar = v.InferOutput<typeof Options>;

/** @internal */
export function parseGrammar(options: unknown): Grammar {
  const grammar = input.parseInput(Options, options, "The options");
  if (grammar.defaultEnvironment !== undefined) parseEnvironment(grammar, grammar.defaultEnvironment);
  return grammar;
}

/**
 * Reads the option `commands` from a flag or an action's input: a JSON object, or pairs such as `lock: /lock`,
 * separated by commas or lines. The values are validated with the other options.
 * @internal
 */
export function parseCommandWords(text: string | undefined): LockCommandOptions["commands"] {
  const Pairs = v.pipe(
    input.list,
    v.transform((items) => items.map((item) => /^(\w+)\s*[:=]\s*["']?(.*?)["']?$/.exec(item)?.slice(1) ?? [item])),
    v.transform((pairs): unknown => Object.fromEntries(pairs)),
  );
  const Written = input.kind('words for lock, unlock or details, such as "lock: /lock, unlock: /unlock"', (value) => {
    const read = v.safeParse(v.union([v.pipe(v.string(), v.parseJson()), Pairs]), value);
    const words = v.safeParse(v.record(v.picklist(ACTIONS), input.label), read.output);
    return words.success ? words.output : undefined;
  });
  return input.parseArgument(v.optional(Written), text, "commands");
}

/**
 * Reads a comment such as `.lock staging --ttl 2h --reason load test`, in any letter case. If the whole comment is no
 * command, its first line is, unless the text below could change what that line acts on. All that follows `--reason` is
 * text, except a `--global`, `--ttl`, `--until` or `--label` that fits the command and ends the first line or the comment.
 *
 * @returns Undefined if the text does not begin with a command word.
 * @throws `INVALID_INPUT` for a command with an unknown environment or flag, or whose target is unclear.
 * @group Guard an environment
 */
export function parseLockCommand(text: string, options: LockCommandOptions): LockCommand | undefined {
  const grammar = parseGrammar(options);
  const body = input.parseInput(v.string("text"), text, "The comment").replaceAll("\r\n", "\n").trim();
  // The whole comment is tried first. Otherwise `.unlock` with `staging` on the next line would unlock production.
  for (const reasonEnd of [EVERY_FLAG, FEWEST_FLAGS]) {
    try {
      return readCommand(body, grammar, reasonEnd);
    } catch (error) {
      if (!hasCode(error, "INVALID_INPUT")) throw error;
    }
  }
  const [firstLine = ""] = body.split(END_OF_COMMAND, 1);
  return readCommand(firstLine, grammar, EVERY_FLAG, body.slice(firstLine.length));
}

/**
 * The first flag that stands in a reason as mere text, which its author may have meant to count.
 * @internal
 */
export function flagInReason({ reason = "" }: LockCommand): string | undefined {
  return /(?<!\S)(?:--|[–—])(?:global|ttl|until|label)\b/i.exec(reason)?.[0];
}

/**
 * Whether a comment's `--ttl` has a capital M, which is read as minutes though its author may have meant months.
 * @internal
 */
export function ttlMayMeanMonths(text: string): boolean {
  const [, ...afterEachFlag] = text.split(/(?:--|[–—])ttl=?/i);
  return afterEachFlag.some(mayMeanMonths);
}

/** `below` is the rest of the comment, where `body` is only its first line. */
function readCommand(body: string, grammar: Grammar, reasonEnd: ReasonEnd, below = ""): LockCommand | undefined {
  const typed = actionOf(body, grammar);
  if (!typed) return undefined;

  const commandWord = grammar.commands[typed];
  const { words, reason } = splitOffReason(body.slice(commandWord.length), reasonEnd);
  const wantsDetails = typed !== "unlock" && words.some((word) => DETAILS_FLAGS.includes(word.toLowerCase()));
  const action = wantsDetails ? "details" : typed;
  const { ttl, until } = action === "lock" ? takeEnd(words) : {};
  const label = action === "details" ? undefined : takeLabel(words);

  const flags = words.filter((word) => word.startsWith("-")).map((flag) => flag.toLowerCase());
  const unknown = flags.find((flag) => flag !== "--global" && !(wantsDetails && DETAILS_FLAGS.includes(flag)));
  if (unknown !== undefined) {
    const advice = "Use --reason, --global with any --label, one --ttl or --until to lock or, to look, --details";
    throw new LockError("INVALID_INPUT", `"${excerpt(unknown, 80)}" is no flag of this ${commandWord}. ${advice}.`);
  }

  const global = flags.includes("--global");
  const named = words.filter((word) => !word.startsWith("-")).join(" ");
  // Neither guess is safe: one leaves the other environments open, and the other lifts everyone's freeze.
  if (global && named) throw new LockError("INVALID_INPUT", `Give "${excerpt(named, 80)}" or --global, not both.`);
  if (label !== undefined && !global)
    throw new LockError("INVALID_INPUT", "--label names a freeze, so it needs --global.");
  if (below && !named && label === undefined && mayNameTarget(below, { action, global }, grammar)) {
    const advice = `Put ${global ? "any --label" : "the environment"} and every flag on the first line, and other text after --reason`;
    throw new LockError("INVALID_INPUT", `The text below ${commandWord} makes unclear what it is for. ${advice}.`);
  }
  const environment = global ? undefined : environmentOf(named, grammar);
  return defined({ action, environment, global, reason, ttl, until, label });
}

/** Whether the text below a command may name something other than the default environment or the plain freeze. */
function mayNameTarget(
  below: string,
  { action, global }: Pick<LockCommand, "action" | "global">,
  { environments }: Grammar,
): boolean {
  if (action === "details") return false;
  // Any word could be a label.
  if (action === "unlock" && global) return true;
  if (/^\s*(?:--?|[–—])\p{L}/mu.test(below)) return true;
  const wordsOf = (text: string): string[] => fold(text).match(/[\p{L}\p{N}](?:[^\s'’]*[\p{L}\p{N}])?/gu) ?? [];
  // A wrong unlock removes someone's protection, so there every word counts, and not only the first of each line.
  const words = action === "unlock" ? wordsOf(below) : below.split("\n").flatMap((line) => wordsOf(line).slice(0, 1));
  return words.some(
    (word) => environments.some((name) => wordsOf(name)[0] === word) || spellingsByPattern(environments, word)[0],
  );
}

function fold(text: string): string {
  return text.normalize().toLowerCase().replace(/\s+/g, " ");
}

/** The longest command word that the comment begins with. If two differ only in case, the exact one wins. */
function actionOf(body: string, { commands }: Grammar): LockCommand["action"] | undefined {
  const fitting = ACTIONS.filter((each) => {
    const { length } = commands[each];
    return fold(body.slice(0, length)) === fold(commands[each]) && !/\S/.test(body.charAt(length));
  }).sort((a, b) => commands[b].length - commands[a].length);
  const [longest] = fitting;
  return longest && (fitting.find((each) => commands[each] === body.slice(0, commands[longest].length)) ?? longest);
}

/** Separates the reason, as it was typed, from the command's other words. */
function splitOffReason(
  text: string,
  { lastFlag, onFirstLine }: ReasonEnd,
): { words: string[]; reason: string | undefined } {
  const marker = REASON.exec(text);
  const parts = [text.slice(0, marker?.index)];
  const withoutFlags = (given: string): string => {
    let rest = given.trimEnd();
    for (let flag; (flag = lastFlag.exec(rest)); rest = rest.slice(0, flag.index).trimEnd()) parts.push(flag[0]);
    return rest;
  };
  const whole = marker ? withoutFlags(text.slice(marker.index + marker[0].length).trim()) : "";
  const reason = (onFirstLine ? whole.replace(/^.*(?=\n)/, withoutFlags) : whole).trim();
  const words = parts
    .join(" ")
    .split(/\s+/)
    .filter(Boolean)
    .map((word) => word.replace(LONG_DASH, "--"));
  return { words: words.flatMap((word) => word.split(/(?<=^--(?:ttl|until|label))=/i)), reason: reason || undefined };
}

/** Removes a flag from `words`, along with as many of the next words as `parse` accepts. Returns the parsed value. */
function takeValue<T>(
  words: string[],
  flag: string,
  needs: string,
  parse: (text: string) => T | undefined,
): T | undefined {
  const at = words.findIndex((word) => word.toLowerCase() === flag);
  if (at < 0) return undefined;
  for (let count = LONGEST_VALUE_WORDS; count > 0; count--) {
    const value = parse(words.slice(at + 1, at + 1 + count).join(" "));
    if (!value) continue;
    words.splice(at, count + 1);
    return value;
  }
  throw new LockError("INVALID_INPUT", `${flag} needs ${needs}.`);
}

function takeEnd(words: string[]): Pick<LockCommand, "ttl" | "until"> {
  const ttl = takeValue(words, "--ttl", "a length of time with a unit, such as 2h or 30m", (text) =>
    parseDuration(text.toLowerCase()),
  );
  const until = takeValue(words, "--until", "a date, such as 2030-01-07 or 2030-01-07T08:00+01:00", parseEndDate);
  if (ttl !== undefined && until !== undefined)
    throw new LockError("INVALID_INPUT", "Give --ttl or --until, not both.");
  return { ttl, until: until === undefined ? undefined : new Date(until) };
}

function takeLabel(words: string[]): string | undefined {
  return takeValue(words, "--label", "one word, such as incident", (text) => {
    const word = text.replace(PUNCTUATION_AT_END, "");
    return v.is(freezeLabel, word) ? word : undefined;
  });
}

/** The exact name, or else the only one that differs from it just in case or spacing. */
function environmentOf(named: string, grammar: Grammar): string {
  const { environments, defaultEnvironment } = grammar;
  if (!named) {
    const usual = environments.find((name) => name === "production" || (environments.length === 1 && !isPattern(name)));
    return parseEnvironment(grammar, defaultEnvironment ?? usual);
  }
  // A listed name comes before a pattern. Otherwise `*` would take "Staging" for an environment beside "staging".
  if (environments.includes(named)) return named;
  let alike = environments.filter((name) => fold(name) === fold(named));
  if (alike.length === 0 && !isEnvironment(environments, named))
    alike = [...new Set(spellingsByPattern(environments, named))];
  if (alike.length > 1)
    throw new LockError("INVALID_INPUT", `"${excerpt(named, 80)}" could be ${alike.join(" or ")}. Spell it exactly.`);
  return parseEnvironment(grammar, alike[0] ?? named);
}
