// Translates words for the command line: the library's option names to flags, and other tools' commands and flags to
// suggestions.
import type { Command } from "commander";
import type { Vocabulary } from "../../support/wording.js";

/** The library options whose flag has a different name. */
const RENAMED = new Map([
  ["repository", "repo"],
  ["baseUrl", "apiUrl"],
  ["store", "git"],
]);

/** Lets an error name a flag in place of a library option. Only flags that this command has are named. */
export function vocabularyOf({ options }: Command): Vocabulary {
  return { nameOf: (name) => options.find((flag) => flag.attributeName() === (RENAMED.get(name) ?? name))?.long };
}

/**
 * Words that people bring from other tools, and what they may mean here. A command suggests only the words that it has.
 */
const MEANINGS: [typed: string, meant: string][] = [
  ["status state show info get inspect details check", "check details status list"],
  ["ls locks jobs list", "list details status"],
  ["acquire take claim obtain hold start lock", "lock start-job wait"],
  ["release free break force-unlock done finish complete end unlock", "unlock finish-job continue"],
  ["exec with with-lock wrap run", "run work"],
  ["log logs", "history"],
  ["report stats", "audit"],
  ["extend refresh heartbeat", "renew"],
  ["delete remove rm clean cleanup gc cancel", "unlock prune cancel-job"],
  ["add push enqueue create", "create-job init"],
  ["next peek", "next-job"],
  ["fail", "fail-job"],
  ["thaw", "unfreeze"],
  ["--timeout -t --max-wait --max-wait-seconds --wait-timeout --lock-timeout", "--wait"],
  ["--expire --expires --expiry --lease --duration", "--ttl"],
  ["--interval --poll --retry-delay --wait-interval-seconds", "--poll-interval"],
  ["--reason --message -m --comment --note", "--message --reason"],
  ["--repository", "--repo"],
  ["--actor --user", "--as"],
  ["--prefix", "--key-prefix"],
  ["--base-url", "--api-url"],
  ["--lock-id", "--id"],
  ["-f", "--force --json"],
  ["--format --output -o", "--json"],
];

/**
 * Adds a suggestion to Commander's error about an unknown command or flag. It replaces Commander's own guess, which
 * goes by spelling.
 */
export function withSuggestion(message: string, program: Command, args: string[]): string {
  const [line = "", word = ""] = /^error: unknown (?:command|option) '([^'=]+).*/.exec(message) ?? [];
  const command = args.reduce((parent, arg) => parent.commands.find((each) => each.name() === arg) ?? parent, program);
  const known = [...command.commands.map((each) => each.name()), ...command.options.map(({ long }) => long)];
  const typed = word.toLowerCase().replaceAll("_", "-");
  const meant = MEANINGS.filter(([words]) => words.split(" ").includes(typed))
    .flatMap(([, words]) => words.split(" "))
    .filter((each) => known.includes(each));
  return meant.length > 0 ? `${line}\n(Did you mean ${meant.join(" or ")}?)\n` : message;
}
