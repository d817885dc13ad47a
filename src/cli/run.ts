// The whole command line as one function, which main.ts and the tests call.
import { readFileSync } from "node:fs";
import { CommanderError } from "commander";
import { safeLine } from "../support/text.js";
import { withCommonFlags } from "./commands/define.js";
import { EXIT, exitCodeFor } from "./output/exit-codes.js";
import { addDeployCommands } from "./commands/deploy.js";
import { addDeploymentsCommands } from "./commands/deployments.js";
import { addDoctorCommand } from "./doctor/command.js";
import { addInspectCommands } from "./commands/inspect.js";
import { addLockCommands } from "./commands/lock.js";
import { Program } from "./commands/program.js";
import { addQueueCommands } from "./commands/queue.js";
import { addRunsCommand, respellRunsFlags } from "./commands/runs.js";
import { addSequenceCommands } from "./commands/sequence.js";
import { Terminal, type Streams } from "./output/terminal.js";
import { encodingWarnings } from "./parse/encoding.js";
import { withSuggestion } from "./parse/vocabulary.js";
import { NO_OPTIONS } from "../support/wording.js";

const HELP = `
Examples:
  branch-lock run website --wait 10m -- ./deploy.sh
  id=$(branch-lock lock website) && branch-lock unlock website --id "$id"
  branch-lock audit website --git ./locks.git

The store is --repo or --git, else GITHUB_REPOSITORY, else the checkout's GitHub remote.
The token is GITHUB_TOKEN, else GH_TOKEN, else that of "gh auth token".
Exit codes: 0 done, 1 failed, 2 wrong usage, 75 held or timed out. "run" passes on its command's.`;

const { version } = JSON.parse(readFileSync(new URL("../../package.json", import.meta.url), "utf8")) as {
  version: string;
};

/**
 * Runs the command that `args` name, and returns its exit code. Variables and the working directory are this process's,
 * as they are for the library.
 */
export async function runCommandLine(args: string[], streams: Streams): Promise<number> {
  const program = createProgram(args, streams);
  try {
    const command = args.find((arg) => program.commands.some((each) => each.name() === arg));
    await program.parseAsync(command === "runs" ? respellRunsFlags(args) : args, { from: "user" });
    return program.exitCode;
  } catch (error) {
    // Commander has printed its own message by now. It also throws after --help and --version, with the code 0.
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : EXIT.usage;
    new Terminal(streams, false, NO_OPTIONS).error(error);
    return exitCodeFor(error);
  }
}

/** All commands and their flags. `args` serve only to suggest what a mistyped word may have meant. */
export function createProgram(args: string[], streams: Streams): Program {
  const program: Program = new Program("branch-lock", streams)
    .description("Locks kept in git branches, with no server to run.")
    .version(version, "-V, --version", "print the version")
    .enablePositionalOptions()
    .exitOverride()
    .showHelpAfterError("(add --help for usage)")
    .configureOutput({
      writeOut: (text) => streams.stdout.write(text),
      writeErr: (text) => streams.stderr.write(text),
      outputError: (text, write) => write(withSuggestion(text, program, args).split("\n").map(safeLine).join("\n")),
    })
    .hook("preAction", (_, command) => {
      for (const warning of encodingWarnings(command)) new Terminal(streams, false).warn(warning);
    })
    .addHelpText("after", HELP);
  program.commandsGroup("Locks:");
  addLockCommands(program);
  addInspectCommands(program);
  addDoctorCommand(program);
  program.commandsGroup("Recipes:");
  for (const add of [addSequenceCommands, addQueueCommands, addRunsCommand, addDeployCommands, addDeploymentsCommands])
    add(program);
  withCommonFlags(program.commandsGroup("More:").helpCommand(true));
  return program;
}
