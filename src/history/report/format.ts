import * as input from "../../support/input.js";
import type { Audit } from "../audit.js";
import { htmlReport } from "./html.js";
import { csvReport, jsonReport, markdownReport, tableReport } from "./text.js";

/** `"json"` and `"csv"` are for programs, and keep their fields. The layout of the others may change. */
export type AuditFormat = "table" | "json" | "csv" | "markdown" | "html";

const REPORTS: Record<AuditFormat, (audit: Audit) => Iterable<string>> = {
  table: tableReport,
  json: jsonReport,
  csv: csvReport,
  markdown: markdownReport,
  html: htmlReport,
};

/** @internal */
export const auditFormat = input.oneOf(...(Object.keys(REPORTS) as AuditFormat[]));

/**
 * Writes the result of {@link Locks.audit} as a report. Stored text stays plain text in every format.
 * @group Report who held what
 */
export function formatAudit(audit: Audit, format: AuditFormat = "table"): string {
  return `${[...auditLines(audit, input.parseInput(auditFormat, format, "The format"))].join("\n")}\n`;
}

/**
 * The report in pieces, each to be followed by a line end, so that the whole report need not be in memory.
 * @internal
 */
export function auditLines(audit: Audit, format: AuditFormat): Iterable<string> {
  return REPORTS[format](audit);
}
