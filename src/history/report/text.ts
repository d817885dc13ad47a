// The reports that are text: a terminal's table, Markdown, JSON and CSV.
import { formatTable, tableLines } from "../../support/table.js";
import { byteLength, safeJson, safeLine, safeMarkdown, safeUrl } from "../../support/text.js";
import type { Audit } from "../audit.js";
import type { AuditedHold } from "../holds.js";
import {
  actorRows,
  groupRows,
  groupsOf,
  HOLD_COLUMNS,
  holdCells,
  outcomeOf,
  problemLines,
  scopeLines,
  summaryOf,
  titleOf,
} from "./content.js";

/** The room for the table of holds. GitHub limits a job summary to 1 MiB, and the other tables need some of that. */
const MARKDOWN_ROW_BYTES = 800 * 1024;
/** Few enough that their table fits in what the holds leave of that. */
const MARKDOWN_KEYS = 100;

export function* tableReport(audit: Audit): Generator<string> {
  function* rows(): Generator<string[]> {
    yield ["", ...HOLD_COLUMNS];
    for (const hold of audit.holds) {
      const cells = holdCells(hold, audit);
      yield [outcomeOf(hold) === "holder" ? "" : "!", ...HOLD_COLUMNS.map((column) => cells[column])];
    }
  }
  yield* [safeLine(titleOf(audit)), ...scopeLines(audit)];
  if (audit.holds.length === 0) yield "No holds.";
  else {
    yield "";
    yield* tableLines(rows);
    // The totals come last, so that they stay in view in a terminal.
    yield* ["", ...formatTable(actorRows(audit)), "", ...formatTable(summaryOf(audit))];
  }
  yield* problemLines(audit).map(safeLine);
}

/** The same text as `JSON.stringify` with an indent of two, but produced one hold at a time. */
export function* jsonReport(audit: Audit): Generator<string> {
  const { holds } = audit;
  // JSON escapes a line end inside a string, so this pattern can only match the real "holds" field.
  const [before = "", after = ""] = safeJson({ ...audit, holds: [] }, 2).split(/(?<=\n {2}"holds": \[)/);
  yield holds.length > 0 ? before : before + after;
  for (const [index, hold] of holds.entries())
    yield safeJson(hold, 2).replace(/^/gm, "    ") + (index < holds.length - 1 ? "," : "");
  if (holds.length > 0) yield `  ${after}`;
}

export function markdownReport(audit: Audit): string[] {
  const row = (cells: readonly string[]): string => `| ${cells.join(" | ")} |`;
  const table = ([header = [], ...rows]: (readonly string[])[]): string[] => [
    row(header),
    row(header.map(() => "---")),
    ...rows.map(row),
    "",
  ];
  const holdRow = (hold: AuditedHold): string[] => {
    const [cells, link] = [holdCells(hold, audit), safeUrl(hold.runUrl)];
    return HOLD_COLUMNS.map((column) => {
      const text = safeMarkdown(cells[column]);
      if (column === "Run" && link) return `[${text || "run"}](${link})`;
      return column === "Ended" && outcomeOf(hold) !== "holder" ? `⚠️ **${text}**` : text;
    });
  };
  const rows: string[][] = [];
  let bytes = 0;
  for (const hold of audit.holds.toReversed()) {
    const cells = holdRow(hold);
    if ((bytes += byteLength(row(cells))) > MARKDOWN_ROW_BYTES) break;
    rows.push(cells);
  }
  const [summary, groups] = [summaryOf(audit), groupsOf(audit)];
  return [
    `## ${safeMarkdown(titleOf(audit))}`,
    "",
    ...scopeLines(audit).flatMap((line) => [line, ""]),
    ...table([summary.map(([name]) => name), summary.map(([, value]) => value)]),
    ...problemLines(audit).flatMap((line) => [`⚠️ ${safeMarkdown(line)}`, ""]),
    groups.length > MARKDOWN_KEYS ? `### The ${MARKDOWN_KEYS} keys with most waiting` : "### By key",
    "",
    ...table(groupRows(groups.slice(0, MARKDOWN_KEYS)).map((cells) => cells.map(safeMarkdown))),
    "### By actor",
    "",
    ...table(actorRows(audit).map((cells) => cells.map(safeMarkdown))),
    rows.length < audit.holds.length ? `### The newest ${rows.length} holds` : "### Holds, newest first",
    "",
    ...table([HOLD_COLUMNS, ...rows]),
  ];
}

const CSV_FIELDS = [
  "key",
  "actor",
  "owner",
  "acquiredAt",
  "releasedAt",
  "waitedMs",
  "durationMs",
  "endedBy",
  "releasedBy",
  "id",
  "fencingToken",
  "runUrl",
  "pullRequest",
  "message",
] as const;

const CSV_FIELDS_OF_ALL = [...CSV_FIELDS, "kind", "item", "project", "outcome"] as const;

export function* csvReport({ holds, all }: Audit): Generator<string> {
  const fields = all ? CSV_FIELDS_OF_ALL : CSV_FIELDS;
  yield fields.join();
  for (const hold of holds) yield fields.map((field) => csvCell(hold[field])).join();
}

function csvCell(value: string | number | Date | undefined): string {
  if (typeof value !== "string") return value instanceof Date ? value.toISOString() : String(value ?? "");
  const lines = value
    .split(/\r\n?|\n/)
    .map(safeLine)
    .join("\n");
  // A spreadsheet evaluates a cell that begins like a formula. In some locales a semicolon also starts a new cell.
  const text = lines.replace(/(?<=^|[;\n])(?=\s*[=+\-@＝＋－＠])/g, "'");
  return /[",;\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}
