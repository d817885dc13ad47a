// Run order, with the flags of gh-actions-workflow-runs-sorter: those that it has, and those that it documents.
import { Option, type Command } from "commander";
import { parseRepository } from "../../github/address.js";
import { createRunOrder } from "../../recipes/run-order/api.js";
import { LockError, naming } from "../../support/errors.js";
import { excerpt } from "../../support/text.js";
import { define, number } from "./define.js";

const SPELLINGS: Record<string, string[]> = {
  mode: ["run-mode"],
  workflow: ["workflowFile"],
  "run-number": ["run_number"],
  "past-run-id": ["prev_run_number", "previousRunId"],
  "poll-interval": ["wait_between_checks", "waitBetweenChecks"],
  settle: ["wait_before_complete", "waitBeforeComplete"],
  "page-size": ["workflow_run_to_return"],
  owner: [],
  repo: [],
  branch: [],
};

/** Rewrites each of those flags, with one dash or two, as ours. */
export function respellRunsFlags(args: string[]): string[] {
  return args.map((arg) =>
    arg.replace(/^--?([\w-]+)(?==|$)/, (flag, name: string) => {
      const ours = Object.entries(SPELLINGS).find(([own, others]) => own === name || others.includes(name))?.[0];
      return ours === undefined ? flag : `--${ours}`;
    }),
  );
}

/** There, digits alone are seconds. */
function seconds(text: string): string {
  return /^\s*\d*\.?\d+\s*$/.test(text) ? `${text.trim()}s` : text;
}

interface Flags {
  mode?: string;
  owner?: string;
  workflow?: string;
  branch?: string;
  runNumber?: number;
  supersededBy?: "success" | "completed";
  pastRunId?: number;
  settle: string;
  wait?: string;
  pollInterval?: string;
}

export function addRunsCommand(program: Command): void {
  const also = (flag: string): string => `(also ${SPELLINGS[flag]?.map((other) => `--${other}`).join(", ") ?? ""})`;
  const command = program
    .command("runs [mode]")
    .description("keep a workflow's runs in order: should-execute (the default) or should-complete")
    .option("--mode <mode>", `the same as the argument ${also("mode")}`)
    .option("--owner <owner>", "the repository's owner, where --repo is its name alone")
    .option("--workflow <file>", `default: this run's ${also("workflow")}`)
    .option("--branch <name>", "default: this run's")
    .addOption(number("--run-number <n>", `default: this run's ${also("run-number")}`))
    .option("--superseded-by <what>", "success, or completed for a newer run however it ended (default: success)")
    .addOption(number("--past-run-id <id>", `the run to wait for ${also("past-run-id")}`))
    .option("--settle <duration>", `wait this long after it ${also("settle")}`, seconds, "60s")
    .option(
      "-w, --wait <duration>",
      "the longest wait (default: 1h; should-execute waits only in a rate limit or an outage, by default 20s)",
    )
    .option("--poll-interval <duration>", `the longest pause between polls ${also("poll-interval")}`, seconds)
    // Accepted, and not needed: as many pages are read as it takes.
    .addOption(new Option("--page-size <n>").hideHelp());

  const examples = [
    "runs should-execute --workflow release.yml --branch main --run-number 42",
    'runs should-complete --past-run-id "$PAST_RUN_ID" --settle 30s',
  ];
  define<Flags>(command, examples, async (session) => {
    const { name, flags, terminal, connection } = session;
    const { owner, workflow, branch, runNumber, supersededBy, pastRunId, settle, wait, pollInterval } = flags;
    const mode = flags.mode ?? (name || "should-execute");
    const [, verb] = /^should-?(execute|complete)$/.exec(mode.trim().toLowerCase()) ?? [];
    if (!verb)
      throw new LockError(
        "INVALID_INPUT",
        `"${excerpt(mode, 80)}" is no ${flags.mode === undefined ? "mode" : "--mode"}. Use should-execute or should-complete.`,
      );
    if (verb === "complete" && pastRunId === undefined)
      throw new LockError("INVALID_INPUT", "should-complete needs --past-run-id.");

    const { repo = "" } = command.optsWithGlobals<{ repo?: string }>();
    const joined = owner === undefined || repo.includes("/") ? undefined : `${owner}/${repo}`;
    if (joined) naming("--owner and --repo", () => parseRepository(joined));
    const order = createRunOrder(connection(joined ? { repo: joined } : {}));
    if (verb === "complete") {
      await order.shouldComplete({ pastRunId, settle, wait, pollInterval, signal: session.signal });
      return terminal.result({});
    }
    const answer = await order.shouldExecute({ workflow, branch, runNumber, supersededBy, wait });
    terminal.result(answer, [
      `export SHOULD_RUN_EXECUTE=${String(answer.execute)}`,
      `export SHOULD_WAIT_FOR_PAST_RUN=${String(answer.waitForPastRun)}`,
      `export PAST_RUN_ID=${answer.pastRunId ?? 0}`,
    ]);
  });
}
