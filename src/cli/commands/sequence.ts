import type { Command } from "commander";
import type { WaitOptions } from "../../engine/wait/waiting.js";
import { createSequence } from "../../recipes/sequence/api.js";
import { splitList } from "../../support/input.js";
import { define, withRateLimitFlag, withWaitFlags } from "./define.js";
import { printPruned, withPruneFlags, type PruneFlags } from "./inspect.js";

const ENDINGS = {
  continue: "end a turn, so that the next may begin",
  skip: "let the rest go on without a turn",
  fail: "stop the turns after this one",
} as const;

export function addSequenceCommands(program: Command): void {
  const sequence = program.command("sequence").description("take turns in a declared order, as the legs of a matrix");

  define<{ onFailure?: "stop" | "skip"; wait?: string }>(
    withRateLimitFlag(sequence.command("init <name> <ids...>"))
      .description("declare the order")
      .option("--on-failure <what>", "stop or skip, when a leg's job dies (default: stop)"),
    ["sequence init publish linux,macos,windows"],
    async ({ name, rest, flags, terminal, signal, connection }) => {
      await createSequence(name, connection()).init(
        rest.flatMap((ids) => splitList(ids, "The ids")),
        { ...flags, signal },
      );
      terminal.result({});
    },
  );

  define<WaitOptions>(
    withWaitFlags(sequence.command("wait <name> <id>").description("wait for a turn"), "1h"),
    ["sequence wait publish macos --wait 30m"],
    async ({ name, rest: [id = ""], flags, terminal, signal, connection }) => {
      await createSequence(name, connection()).wait(id, { ...flags, signal });
      terminal.result({});
    },
  );

  for (const ending of ["continue", "skip", "fail"] as const) {
    define(
      sequence.command(`${ending} <name> <id>`).description(ENDINGS[ending]),
      [`sequence ${ending} publish macos`],
      async ({ name, rest: [id = ""], terminal, connection }) =>
        terminal.result({ changed: await createSequence(name, connection())[ending](id) }),
    );
  }

  define(
    sequence.command("status <name>").description("show every turn"),
    ["sequence status publish"],
    async ({ name, terminal, connection }) => {
      const status = await createSequence(name, connection()).status();
      terminal.table(
        status,
        ["TURN", "STATE"],
        status.turns.map(({ id, state }) => [id, state]),
        "The sequence has not been declared.",
      );
    },
  );

  define<PruneFlags>(
    withPruneFlags(sequence.command("prune <name>").description("delete this name's finished sequences, of any run")),
    ["sequence prune publish --idle-for 30d"],
    async (session) =>
      printPruned(session, await createSequence(session.name, session.connection()).prune(session.flags)),
  );
}
