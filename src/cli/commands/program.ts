import { Command } from "commander";
import type { Streams } from "../output/terminal.js";

/** The root command. It carries what belongs to one run of the command line: its streams and its exit code. */
export class Program extends Command {
  readonly streams: Streams;
  exitCode = 0;

  constructor(name: string, streams: Streams) {
    super(name);
    this.streams = streams;
  }

  /** The root above a subcommand. */
  static of(command: Command): Program {
    if (command instanceof Program) return command;
    if (!command.parent) throw new Error(`The command "${command.name()}" belongs to no program.`);
    return Program.of(command.parent);
  }
}
