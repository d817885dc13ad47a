// The commands check, list, history, audit and prune.
import { setFlagsFromString } from "node:v8";
import type { Command } from "commander";
import type { ConnectionOptions } from "../../engine/connect.js";
import type { WaitOptions } from "../../engine/wait/waiting.js";
import { auditFormat, auditLines } from "../../history/report/format.js";
import type { LockStatus } from "../../lock/status.js";
import { createLocks, createLocksWithRemarks, describeRecipeRecords, type Locks } from "../../locks.js";
import { parseKey } from "../../store/branch-name.js";
import { mayMeanMonths } from "../../support/duration.js";
import { isHeld, LockError, naming } from "../../support/errors.js";
import * as input from "../../support/input.js";
import { safeJson } from "../../support/text.js";
import { formatTime } from "../../support/time.js";
import { EXIT } from "../output/exit-codes.js";
import { auditOnScreen, entryLines, listTable, statusLines } from "../output/inspect.js";
import type { Terminal } from "../output/terminal.js";
import { parseTime } from "../parse/dates.js";
import { define, number, withWaitFlags, type Session } from "./define.js";

const ALL = ["-a, --all", "also environments, freezes, deployments, queues and sequences"] as const;

/**
 * An audit keeps every hold in memory. By default V8 lets the heap grow to four times that size before it collects the
 * pages of commits that were read. These flags make V8 collect sooner, and keep its space for new objects small.
 */
const SMALL_HEAP_FLAGS = ["--heap-growing-percent=25", "--semi-space-growth-factor=1"];

/** File extensions that `--format` accepts in place of a format's name. */
const SHORT_FORMATS = new Map(Object.entries({ md: "markdown", htm: "html", txt: "table", text: "table" }));

interface SpanFlags {
  since?: string;
  until?: string;
  all?: boolean;
}

export function addInspectCommands(program: Command): void {
  define<WaitOptions & { failIfLocked?: boolean }>(
    withWaitFlags(
      program.command("check <key>").description("show who holds a key and who waits, or wait until it is free"),
    ).option("--fail-if-locked", "exit with 75 if it is held"),
    ["check website", "check maintenance --wait 5m"],
    async (session) => {
      const { name, flags, terminal } = session;
      const { failIfLocked, ...waiting } = flags;
      const { locks, remarkOn } = createLocksWithRemarks(session.connection());
      const status = await (waiting.wait !== undefined
        ? locks.waitUntilFree(name, { ...waiting, signal: session.signal })
        : failIfLocked
          ? checkAsGate(locks, name)
          : locks.check(name));
      terminal.result(status, statusLines(status, terminal.screen));
      await remarkOn(status.key);
      return status.locked && failIfLocked ? EXIT.held : 0;
    },
  );

  define<{ all?: boolean }>(
    program
      .command("list")
      .description("show every key")
      .option(...ALL),
    ["list", "list --all", "list --json"],
    async ({ flags, terminal, connection }) => {
      const options = connection();
      const statuses = await createLocks(options).list(flags);
      const [header = [], ...rows] = listTable(statuses, flags.all, terminal.screen);
      terminal.table(statuses, header, rows, flags.all ? "There is nothing to list." : "There are no keys.");
      if (!flags.all) await mentionRecipes(options, terminal);
    },
  );

  define<SpanFlags & { limit?: number; actor?: string }>(
    withSpanFlags(
      program
        .command("history [key]")
        .usage("[options] <key>\n       branch-lock history --all [options] [key]")
        .description("show a key's commits, newest first")
        .addOption(number("-L, --limit <n>", "at most this many")),
    )
      .option("--actor <login>", "only those by this login")
      .option(...ALL),
    ["history website --limit 20", "history website --since 7d --actor ada --json", "history --all --since yesterday"],
    async ({ name, flags, json, terminal, connection }) => {
      if ((name as string | undefined) === undefined && !flags.all)
        throw new LockError("INVALID_INPUT", "Name a key, or give --all for the commits of everything.");
      const [span, options, { screen }] = [spanOf(flags, terminal), connection(), terminal];
      // The last entry of a JSON array has no comma, so an entry is printed only once the next one has arrived.
      let previous: string | undefined;
      for await (const entry of createLocks(options).history(name, { ...flags, ...span })) {
        const lines = json ? [previous === undefined ? "[" : `${previous},`] : entryLines(entry, screen);
        if (json) previous = safeJson(entry, 2).replace(/^/gm, "  ");
        if (!(await terminal.stream(lines))) return;
      }
      if (json) await terminal.stream(previous === undefined ? ["[]"] : [previous, "]"]);
      if (!flags.all) await mentionRecipes(options, terminal, name);
    },
  );

  define<SpanFlags & { format?: string }>(
    withSpanFlags(
      program
        .command("audit [key]")
        .description("report who held a key, or every key, and for how long")
        .option("-f, --format <format>", "table, json, csv, markdown or html (default: table)"),
    ).option(...ALL),
    [
      "audit website",
      'audit --all --since "2 days ago"',
      'audit --format markdown >> "$GITHUB_STEP_SUMMARY"',
      "audit website --format html > audit.html",
    ],
    async ({ name, flags, json, terminal, connection }) => {
      const named = flags.format?.trim().toLowerCase() ?? (json ? "json" : "table");
      const format = input.parseInput(auditFormat, SHORT_FORMATS.get(named) ?? named, "--format");
      const [span, options, { screen }] = [spanOf(flags, terminal), connection(), terminal];
      for (const flag of SMALL_HEAP_FLAGS) setFlagsFromString(flag);
      const audit = await createLocks(options).audit(name, { ...span, all: flags.all });
      // The other formats list the unreadable commits themselves. CSV has no place for them.
      if (format === "csv")
        for (const { sha, problem } of audit.problems) terminal.warn(`Commit ${sha} was left out: ${problem}.`);
      await terminal.stream(screen && format === "table" ? auditOnScreen(audit, screen) : auditLines(audit, format));
      if (!flags.all) await mentionRecipes(options, terminal, name);
    },
  );

  define<PruneFlags & { all?: boolean; key?: string; forgetOrdinal?: boolean }>(
    withPruneFlags(
      program.command("prune").description("delete the branches, and history, of keys that have long been free"),
    )
      .option("--key <key>", "only this one")
      .option("--forget-ordinal", "also a key that remembers an ordinal, after which an older run can take it")
      .option("-a, --all", "also deploy locks that hold nothing, empty queues and sequences that are over"),
    ["prune --dry-run", "prune --idle-for 90d --all", "prune --key website --idle-for 0 --forget-ordinal"],
    async (session) => {
      const { flags, terminal } = session;
      if (flags.key !== undefined) naming("--key", () => parseKey(flags.key));
      const options = session.connection();
      const locks = createLocks(options);
      if (flags.all) {
        const records = await locks.prune({ ...flags, all: true });
        return printPruned(
          session,
          records.map(({ branch }) => branch),
          records,
        );
      }
      printPruned(session, await locks.prune({ ...flags, all: false }));
      await mentionRecipes(options, terminal, flags.key);
    },
  );
}

/**
 * A script acts on the exit code of `--fail-if-locked`, and a plain read may be stale. So this confirms that the key is
 * free.
 */
async function checkAsGate(locks: Locks, key: string): Promise<LockStatus> {
  for (;;) {
    try {
      return await locks.waitUntilFree(key, { wait: 0 });
    } catch (error) {
      if (!isHeld(error)) throw error;
    }
    const status = await locks.check(key);
    if (status.locked) return status;
  }
}

/** Tells a user who left out `--all` that the store has records other than keys. */
async function mentionRecipes(options: ConnectionOptions, terminal: Terminal, name?: string): Promise<void> {
  const names = await describeRecipeRecords(options, name?.trim());
  if (names.length > 0) terminal.info(`Left out: ${names.join(", ")}. Add --all for them.`);
}

function withSpanFlags(command: Command): Command {
  return command
    .option(
      "--since <time>",
      'from this time: yesterday, "2 days ago", 7d, 2026-05-01, "1 May 10:00 +02:00" (default zone: UTC)',
    )
    .option("--until <time>", "up to this time, or the end of this day");
}

/** Parses `--since` and `--until`. For a time with no zone, it prints the UTC time that it assumed. */
function spanOf(flags: SpanFlags, terminal: Terminal): Record<"since" | "until", Date | undefined> {
  const [since, until] = (["since", "until"] as const).map((bound) => {
    const text = flags[bound];
    if (text === undefined) return undefined;
    const { date, isZoneAssumed } = naming(`--${bound}`, () => parseTime(text, bound === "since" ? "start" : "end"));
    if (mayMeanMonths(text))
      terminal.warn(`--${bound} has a capital M, which means minutes here. For months, write "6 months ago".`);
    if (isZoneAssumed) terminal.info(`--${bound} is ${formatTime(date)}. A day or a time with no zone is in UTC.`);
    return date;
  });
  if (since && until && since > until)
    throw new LockError(
      "INVALID_INPUT",
      `--since (${formatTime(since)}) is after --until (${formatTime(until)}). Swap them.`,
    );
  return { since, until };
}

export interface PruneFlags {
  idleFor: string;
  dryRun?: boolean;
}

export function withPruneFlags(command: Command): Command {
  return command
    .option("--idle-for <duration>", "unchanged for at least this long", "30d")
    .option("-n, --dry-run", "only show what would go");
}

export function printPruned({ terminal, flags }: Session<PruneFlags>, names: string[], asJson: unknown = names): void {
  terminal.result(asJson, names);
  terminal.info(`${flags.dryRun ? "Would remove" : "Removed"} ${names.length}.`);
}
