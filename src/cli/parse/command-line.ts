// Parses the subcommands that run the user's command, such as `run KEY -- COMMAND…`.
import type { Command } from "commander";
import { LockError } from "../../support/errors.js";
import { excerpt } from "../../support/text.js";

/** Adds the subcommand `name <subject> -- <command...>` to `parent`. */
export function addRunner(parent: Command, name: string, subject: string): Command {
  const runner = parent.command(`${name} <${subject}> <command...>`).usage(`<${subject}> [options] -- <command...>`);
  parent.hook("preSubcommand", (_, chosen) => {
    if (chosen === runner) refuseAmbiguousFlag(runner, parent.args.slice(1));
  });
  return runner;
}

/** Whether `addRunner` made this subcommand. */
export function isRunner(command: Command): boolean {
  return command.registeredArguments.at(-1)?.name() === "command";
}

/**
 * Refuses a flag that follows the program when no `--` precedes it. In `run k git commit -m fix`, commander would
 * take `-m fix` as branch-lock's own option, and run `git commit` without it.
 */
function refuseAmbiguousFlag(runner: Command, args: string[]): void {
  const takesValue = (flag: string): boolean =>
    runner.options.some(({ short, long, required }) => required && (flag === short || flag === long));
  // An unknown flag is left to commander, whose error suggests the nearest known one.
  const isUnknown = (flag: string): boolean =>
    !runner.options.some(({ short, long }) => flag.slice(0, 2) === short || flag.split("=")[0] === long);
  const operands: string[] = [];
  const words = args.values();
  for (const word of words) {
    const [, program] = operands;
    if (!isFlag(word)) operands.push(word);
    else if (program !== undefined) {
      // The message names only the flag, since its value may be a secret.
      const flag = excerpt(word.startsWith("--") ? word.replace(/=.*/s, "") : word.slice(0, 2), 40);
      throw new LockError(
        "INVALID_INPUT",
        `"${flag}" could be meant for branch-lock or for "${excerpt(program, 80)}". Put branch-lock's options first, then --, then the command.`,
      );
    } else if (word === "--" || isUnknown(word)) return;
    else if (takesValue(word)) words.next();
  }
}

/** Follows commander's rule, by which a lone dash and a negative number are not flags. */
function isFlag(word: string): boolean {
  return /^-./s.test(word) && !/^-(\d+|\d*\.\d+)(e[+-]?\d+)?$/.test(word);
}
