// One page with no script and nothing to fetch.
import { groupBy } from "../../support/objects.js";
import { safeHtml, safeUrl } from "../../support/text.js";
import { formatTime } from "../../support/time.js";
import type { Audit } from "../audit.js";
import type { AuditedHold } from "../holds.js";
import {
  actorRows,
  HOLD_COLUMNS,
  holdCells,
  OUTCOME_NAMES,
  outcomeOf,
  problemLines,
  summaryOf,
  titleOf,
  type Outcome,
} from "./content.js";
import { MARKS, timeline } from "./timeline.js";

const STYLE = `
:root { color-scheme: light dark; --ink: #1f2328; --faint: #59636e; --line: #d8dee4; --paper: #fff;
  --holder: #3f7fbf; --other: #cf222e; --expiry: #9a6700; --run-ended: #8250df; --open: #1a7f37 }
@media (prefers-color-scheme: dark) { :root { --ink: #e6edf3; --faint: #9198a1; --line: #30363d; --paper: #0d1117;
  --holder: #6cb6ff; --other: #ff7b72; --expiry: #d29922; --run-ended: #d2a8ff; --open: #3fb950 } }
body { font: 14px/1.45 system-ui, sans-serif; color: var(--ink); background: var(--paper); max-width: 1100px; margin: 24px auto; padding: 0 16px }
h1 { font-size: 24px; margin: 0; overflow-wrap: anywhere } h2 { font-size: 17px; margin: 28px 0 6px }
p, dt, th { color: var(--faint) } p { margin: 4px 0 } a { color: inherit }
dl { display: flex; flex-wrap: wrap; gap: 12px 32px; margin: 20px 0 } dd { margin: 0; font-size: 20px; font-weight: 600 }
.wide { overflow-x: auto } .timeline { width: 100%; min-width: 760px } svg text { font-size: 12px; fill: var(--faint) }
.grid { stroke: var(--line) } .bar { stroke: var(--mark); stroke-width: 3; opacity: .7 }
g, .legend svg { fill: var(--mark) } g text { fill: var(--ink); font-weight: 600 } g.holder { fill-opacity: .65 } g.holder text { fill-opacity: 1 }
.legend span { margin-right: 18px; white-space: nowrap } .legend svg { vertical-align: -3px; margin-right: 4px }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: 5px 16px 5px 6px; border-bottom: 1px solid var(--line); white-space: nowrap }
.holds td:last-child { white-space: normal; overflow-wrap: anywhere; min-width: 12em }
.holds tbody tr:not(.holder) { background: color-mix(in srgb, var(--mark) 10%, transparent) }
tr:not(.holder) .ended, .problem { color: var(--mark, var(--other)); font-weight: 600 }
${Object.keys(MARKS)
  .map((outcome) => `.${outcome} { --mark: var(--${outcome}) }`)
  .join(" ")}`;

export function htmlReport(audit: Audit): string[] {
  const title = safeHtml(titleOf(audit));
  const [actorHeader = [], ...actors] = actorRows(audit);
  const charts = [...groupBy(audit.holds, ({ key }) => key)].map(
    ([key, holds]) =>
      `<h2>${audit.key === undefined ? safeHtml(key) : "Timeline"}</h2>${legend()}<div class="wide">${timeline(holds, audit)}</div>`,
  );
  const sections = [
    ...charts,
    "<h2>By actor</h2>",
    table(
      "actors",
      actorHeader,
      actors.map((cells) => `<tr>${cells.map((cell) => `<td>${safeHtml(cell)}</td>`).join("")}</tr>`),
    ),
    "<h2>Holds, newest first</h2>",
    table(
      "holds",
      HOLD_COLUMNS,
      audit.holds.toReversed().map((hold) => holdRow(hold, audit)),
    ),
  ];
  return [
    '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
    '<meta name="viewport" content="width=device-width, initial-scale=1">',
    `<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">`,
    `<title>${title}</title>\n<style>${STYLE}</style>`,
    `<h1>${title}</h1>\n<p>As of ${formatTime(audit.asOf)}. The durations in these figures count ended holds only.</p>`,
    `<dl>${summaryOf(audit)
      .map(([name, value]) => `<div><dt>${name}</dt><dd>${value}</dd></div>`)
      .join("")}</dl>`,
    ...problemLines(audit).map((line) => `<p class="problem">${safeHtml(line)}</p>`),
    ...(audit.holds.length > 0 ? sections : ["<p>No holds.</p>"]),
    "</html>",
  ];
}

function legend(): string {
  const items = (Object.keys(MARKS) as Outcome[]).map(
    (outcome) =>
      `<span class="${outcome}"><svg width="16" height="16"><path d="M8 8${MARKS[outcome]}"/></svg>${OUTCOME_NAMES[outcome]}</span>`,
  );
  return `<p class="legend">${items.join("")}Across: when (UTC). Up: how long, on a logarithmic scale.</p>`;
}

function table(name: string, header: readonly string[], rows: string[]): string {
  const head = header.map((cell) => `<th>${cell}</th>`).join("");
  return `<div class="wide"><table class="${name}"><thead><tr>${head}</tr></thead><tbody>\n${rows.join("\n")}\n</tbody></table></div>`;
}

function holdRow(hold: AuditedHold, audit: Audit): string {
  const [cells, link] = [holdCells(hold, audit), safeUrl(hold.runUrl)];
  const columns = HOLD_COLUMNS.map((column) => {
    const text = safeHtml(column === "Message" ? hold.message : cells[column]);
    if (column === "Run" && link) return `<td><a href="${safeHtml(link)}">${text || "run"}</a></td>`;
    return column === "Ended" ? `<td class="ended">${text}</td>` : `<td>${text}</td>`;
  });
  return `<tr class="${outcomeOf(hold)}">${columns.join("")}</tr>`;
}
