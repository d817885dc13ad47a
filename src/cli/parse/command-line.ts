// Subcommands that end in a command line of the user's, as `run KEY -- COMMAND…` does.
import type { Command } from "commander";
import { LockError } from "../../support/errors.js";
import { excerpt } from "../../support/text.js";

/** Adds the subcommand `name`, whose first argument is called `subject`. */
export function addRunner(parent: Command, name: string, subject: string): Command {
  const runner = parent.command(`${name} <${subject}> <command...>`).usage(`<${subject}> [options] -- <command...>`);
  parent.hook("preSubcommand", (_, chosen) => {
    if (chosen === runner) refuseAmbiguity(runner, parent.args.slice(1));
  });
  return runner;
}

/** Whether `addRunner` made this subcommand. */
export function isRunner(command: Command): boolean {
  return command.registeredArguments.at(-1)?.name() === "command";
}

/** Without `--` before the program, the parser would take a flag after it for ours, and run what is left. */
function refuseAmbiguity(runner: Command, args: string[]): void {
  const takesValue = (flag: string): boolean =>
    runner.options.some(({ short, long, required }) => required && (flag === short || flag === long));
  // The parser refuses such a flag, and can say what may have been meant.
  const isUnknown = (flag: string): boolean =>
    !runner.options.some(({ short, long }) => flag.slice(0, 2) === short || flag.split("=")[0] === long);
  const operands: string[] = [];
  const words = args.values();
  for (const word of words) {
    const [, program] = operands;
    if (!isFlag(word)) operands.push(word);
    else if (program !== undefined) {
      // A flag's value may be a secret.
      const flag = excerpt(word.startsWith("--") ? word.replace(/=.*/s, "") : word.slice(0, 2), 40);
      throw new LockError(
        "INVALID_INPUT",
        `"${flag}" could be meant for branch-lock or for "${excerpt(program, 80)}". Put branch-lock's options first, then --, then the command.`,
      );
    } else if (word === "--" || isUnknown(word)) return;
    else if (takesValue(word)) words.next();
  }
}

/** As the parser sees it: a lone dash and a negative number are none. */
function isFlag(word: string): boolean {
  return /^-./s.test(word) && !/^-(\d+|\d*\.\d+)(e[+-]?\d+)?$/.test(word);
}
