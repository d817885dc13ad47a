// The reports that are text: a terminal's table, Markdown and CSV.
import { formatTable } from "../../support/table.js";
import { byteLength, safeLine, safeMarkdown, safeUrl } from "../../support/text.js";
import type { Audit } from "../audit.js";
import type { AuditedHold } from "../holds.js";
import { actorRows, HOLD_COLUMNS, holdCells, outcomeOf, problemLines, summaryOf, titleOf } from "./content.js";

/** GitHub takes a job summary of up to 1 MiB. */
const MARKDOWN_ROW_BYTES = 800 * 1024;

export function tableReport(audit: Audit): string[] {
  const holds = audit.holds.map((hold) => {
    const cells = holdCells(hold, audit);
    return [outcomeOf(hold) === "holder" ? "" : "!", ...HOLD_COLUMNS.map((column) => cells[column])];
  });
  if (holds.length === 0) return [safeLine(titleOf(audit)), "No holds.", ...problemLines(audit).map(safeLine)];
  // The figures come last, where a terminal leaves them in sight.
  return [
    safeLine(titleOf(audit)),
    "",
    ...formatTable([["", ...HOLD_COLUMNS], ...holds]),
    "",
    ...formatTable(actorRows(audit)),
    "",
    ...formatTable(summaryOf(audit)),
    ...problemLines(audit).map(safeLine),
  ];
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
  const summary = summaryOf(audit);
  return [
    `## ${safeMarkdown(titleOf(audit))}`,
    "",
    ...table([summary.map(([name]) => name), summary.map(([, value]) => value)]),
    ...problemLines(audit).flatMap((line) => [`⚠️ ${safeMarkdown(line)}`, ""]),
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

export function csvReport({ holds }: Audit): string[] {
  return [CSV_FIELDS.join(), ...holds.map((hold) => CSV_FIELDS.map((field) => csvCell(hold[field])).join())];
}

function csvCell(value: string | number | Date | undefined): string {
  if (typeof value !== "string") return value instanceof Date ? value.toISOString() : String(value ?? "");
  const lines = value
    .split(/\r\n?|\n/)
    .map(safeLine)
    .join("\n");
  // A spreadsheet runs a cell that begins like a formula. Set to semicolons, it also begins a cell after one.
  const text = lines.replace(/(?<=^|[;\n])(?=\s*[=+\-@＝＋－＠])/g, "'");
  return /[",;\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}
