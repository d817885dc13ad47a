// What every command shares: its common flags, its session, and how its failure is reported.
import { Option, type Command } from "commander";
import { link } from "../../ci/context.js";
import type { ConnectionOptions } from "../../engine/connect.js";
import * as input from "../../support/input.js";
import { exitCodeFor, exitCodeOf } from "../output/exit-codes.js";
import { Terminal } from "../output/terminal.js";
import { isRunner } from "../parse/command-line.js";
import { discover, type ConnectionFlags } from "../parse/discover.js";
import { vocabularyOf } from "../parse/vocabulary.js";
import { Interruption } from "../process/interruption.js";
import { warnIfMissing } from "../process/launch.js";
import { Program } from "./program.js";

export interface Session<F> {
  /** The command's own flags, without the common ones. */
  flags: F;
  /** The first argument: a key or a name. */
  name: string;
  /** The arguments after the first. */
  rest: string[];
  terminal: Terminal;
  json: boolean;
  /** Aborts on a stop signal, or once the step is over. A command that does not ask for it just ends on a signal. */
  readonly signal: AbortSignal;
  interruption: Interruption;
  connection: (overrides?: ConnectionFlags) => ConnectionOptions;
}

/** Reads a flag's value as a whole number. */
export function number(flags: string, description: string): Option {
  const option = new Option(flags, description);
  return option.argParser((text) => input.parseInput(input.wholeNumber(), text, option.long ?? flags));
}

export function withCommonFlags(command: Command): Command {
  return command
    .optionsGroup("Common options:")
    .option("-R, --repo <owner/name>", "the GitHub repository that keeps the locks")
    .option("--git <path-or-url>", "keep them in this git repository instead")
    .option("--api-url <url>", "the API of GitHub Enterprise Server")
    .option("--key-prefix <prefix>", "what a lock's branch begins with (default: lock__)")
    .option("--write-api <api>", "graphql or rest (default: graphql)")
    .option("--as <name>", "the actor to record (default: the CI's user, or git's user.name)", (text) =>
      input.parseInput(input.label, text, "--as"),
    )
    .option(
      "--run-url <url>",
      "a link to the job, outside GitHub Actions (default: the CI's)",
      (text) => text && input.parseInput(link, text, "--run-url"),
    )
    .option("--json", "print the result as JSON")
    .helpOption("-h, --help", "show this help");
}

export function withWaitFlags(command: Command, whenAbsent = "no wait"): Command {
  return command
    .option("-w, --wait <duration>", `the longest wait, such as 90s or 10m (default: ${whenAbsent})`)
    .option("--poll-interval <duration>", "the longest pause between polls");
}

/** For a write that waits for nobody, and by default outlasts a rate limit. */
export function withRateLimitFlag(command: Command): Command {
  return command.option("-w, --wait <duration>", "the longest wait for a rate limit to lift (default: 2h)");
}

export function withHoldFlags(command: Command, whenAbsent?: string): Command {
  return withWaitFlags(command, whenAbsent)
    .option("--ttl <duration>", "the hold ends this long after it was taken or renewed")
    .option("--held-until <end>", "released, job or run: the hold also ends with that job or run");
}

/** Gives a command its common flags, its examples and its action. `run` returns the exit code, where that is not 0. */
export function define<F extends object = object>(
  command: Command,
  examples: string[],
  run: (session: Session<F>) => unknown,
): void {
  withCommonFlags(command)
    .addHelpText("after", `\nExamples:\n${examples.map((example) => `  branch-lock ${example}`).join("\n")}`)
    .action(async () => {
      const {
        repo,
        git,
        apiUrl,
        keyPrefix,
        writeApi,
        as: actor,
        runUrl,
        json = false,
        ...flags
      } = command.optsWithGlobals<ConnectionFlags & { as?: string; runUrl?: string; json?: boolean }>();
      const program = Program.of(command);
      const terminal = new Terminal(program.streams, json, vocabularyOf(command));
      // A `run` that does not wait may be meant to outlast its step, in the background.
      const interruption = new Interruption(command.name() !== "run" || "wait" in flags);
      const [name, ...rest] = command.args;
      if (isRunner(command)) warnIfMissing(rest[0] ?? "", terminal);
      try {
        const code = await run({
          flags: flags as F,
          name: name as string,
          rest,
          terminal,
          json,
          interruption,
          get signal() {
            return interruption.listen();
          },
          connection: (overrides) => ({
            ...discover({ repo, git, apiUrl, keyPrefix, writeApi, ...overrides }, keepsLocks(command)),
            context: { actor, runUrl },
            logger: terminal,
          }),
        });
        if (typeof code === "number") program.exitCode = code;
      } catch (error) {
        terminal.error(error);
        program.exitCode = interruption.received ? exitCodeOf(interruption.received) : exitCodeFor(error);
      } finally {
        terminal.endLiveLine();
      }
    });
}

/** Whether a command uses the lock store. The others ask GitHub about the project's own runs and deployments. */
function keepsLocks(command: Command): boolean {
  return ![command.name(), command.parent?.name()].some((name) => name === "runs" || name === "deployments");
}
