import * as input from "../../support/input.js";
import { safeJson } from "../../support/text.js";
import type { Audit } from "../audit.js";
import { htmlReport } from "./html.js";
import { csvReport, markdownReport, tableReport } from "./text.js";

/** `"json"` and `"csv"` are for programs, and keep their fields. The layout of the others may change. */
export type AuditFormat = "table" | "json" | "csv" | "markdown" | "html";

const REPORTS: Record<AuditFormat, (audit: Audit) => string[]> = {
  table: tableReport,
  json: (audit) => [safeJson(audit, 2)],
  csv: csvReport,
  markdown: markdownReport,
  html: htmlReport,
};

/** @internal */
export const auditFormat = input.oneOf(...(Object.keys(REPORTS) as AuditFormat[]));

/** Writes the result of {@link Locks.audit} as a report. Stored text stays plain text in every format. */
export function formatAudit(audit: Audit, format: AuditFormat = "table"): string {
  return `${REPORTS[input.parseInput(auditFormat, format, "The format")](audit).join("\n")}\n`;
}
