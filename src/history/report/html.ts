// The HTML report: one page that has no script and fetches nothing.
import { safeHtml, safeUrl } from "../../support/text.js";
import { formatTime } from "../../support/time.js";
import type { Audit } from "../audit.js";
import type { AuditedHold } from "../holds.js";
import type { TimeAxis } from "./axis.js";
import {
  actorRows,
  groupRows,
  groupsOf,
  HOLD_COLUMNS,
  holdCells,
  OUTCOME_NAMES,
  outcomeOf,
  problemLines,
  scopeLines,
  summaryOf,
  titleOf,
  type Group,
} from "./content.js";
import { lengthsChart } from "./lengths.js";
import { axisOf, SHAPES, type Mark } from "./spans.js";
import { STYLE } from "./style.js";
import { coversAll, lanesOf, timeline } from "./timeline.js";

/** A browser takes seconds to lay out a table of more rows than this. */
const MAX_ROWS = 2000;
/** The same goes for the bars of the timeline, and again for the marks of all the charts of lengths together. */
const MAX_MARKS = 20_000;
/** With more lanes, the first and the last are too far apart to compare. */
const MAX_LANES = 40;
/** More charts would bury the tables that follow them. */
const MAX_CHARTS = 20;
/** Fewer holds show no pattern in their lengths, and can be read one by one in the timeline. */
const MIN_HOLDS_FOR_A_CHART = 20;

const MARK_NAMES: Record<Mark, string> = { ...OUTCOME_NAMES, wait: "waited" };

export function htmlReport(audit: Audit): string[] {
  const title = safeHtml(titleOf(audit));
  return [
    '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
    '<meta name="viewport" content="width=device-width, initial-scale=1">',
    `<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">`,
    `<title>${title}</title>\n<style>${STYLE}</style>`,
    `<h1>${title}</h1>\n<p>${[`As of ${formatTime(audit.asOf)}.`, ...scopeLines(audit)].join(" ")}</p>`,
    `<dl>${summaryOf(audit)
      .map(([name, value]) => `<div><dt>${name}</dt><dd>${value}</dd></div>`)
      .join("")}</dl>`,
    ...problemLines(audit).map((line) => `<p class="problem">${safeHtml(line)}</p>`),
    ...(audit.holds.length > 0 ? sections(audit).filter(Boolean) : ["<p>No holds.</p>"]),
    "</html>",
  ];
}

function sections(audit: Audit): string[] {
  const [axis, lanes, groups] = [axisOf(audit), lanesOf(audit), groupsOf(audit)];
  const [actorHeader = [], ...actors] = actorRows(audit);
  const bandNames = lanes.filter(coversAll).map(({ name }) => safeHtml(name));
  const band = bandNames.length > 0 ? `<span><i class="band"></i>${bandNames.join(", ")}</span>` : "";
  return [
    "<h2>Timeline (UTC)</h2>",
    `<p class="legend">${legend(["holder", "wait"])}${band}</p>`,
    timeline(lanes.slice(0, MAX_LANES), axis, audit, MAX_MARKS),
    cutNote(lanes.length, MAX_LANES, "lanes with most waiting"),
    "<h2>Holding and waiting</h2>",
    keyTable(groups),
    cutNote(groups.length, MAX_ROWS, "keys with most waiting"),
    ...lengthsSection(groups, axis, audit),
    "<h2>By actor</h2>",
    table(
      "actors",
      actorHeader,
      actors.slice(0, MAX_ROWS).map((cells) => `<tr>${cellsOf(cells)}</tr>`),
    ),
    cutNote(actors.length, MAX_ROWS, "actors who held longest"),
    "<h2>Holds, newest first</h2>",
    cutNote(audit.holds.length, MAX_ROWS, "newest holds"),
    table(
      "holds",
      HOLD_COLUMNS,
      audit.holds
        .slice(-MAX_ROWS)
        .reverse()
        .map((hold) => holdRow(hold, audit)),
    ),
  ];
}

function lengthsSection(groups: Group[], axis: TimeAxis, audit: Audit): string[] {
  const busy = groups.filter(({ holds }) => holds.length >= MIN_HOLDS_FOR_A_CHART);
  const charted = busy.slice(0, MAX_CHARTS);
  if (charted.length === 0) return [];
  return [
    "<h2>How long each hold and wait took</h2>",
    `<p class="legend">${legend([])}</p>`,
    "<p>The scale is logarithmic. Where marks of one kind lie close together, only the longest is drawn.</p>",
    ...charted.map(
      ({ name, holds }) => `<h3>${safeHtml(name)}</h3>${lengthsChart(holds, axis, audit, MAX_MARKS / charted.length)}`,
    ),
    cutNote(busy.length, MAX_CHARTS, "charts of the keys with most waiting"),
  ];
}

function cutNote(count: number, limit: number, what: string): string {
  if (count <= limit) return "";
  const [shown, all] = [limit.toLocaleString("en"), count.toLocaleString("en")];
  return `<p>This page has room for the ${shown} ${what}, out of ${all}. The figures count all, and CSV and JSON list all.</p>`;
}

/** Each key's time held and time waited, as figures and as two bars on one scale. */
function keyTable(groups: Group[]): string {
  const shown = groups.slice(0, MAX_ROWS);
  const [header = [], ...rows] = groupRows(shown);
  const most = Math.max(1, ...shown.flatMap(({ heldMs, waited }) => [heldMs, waited?.totalMs ?? 0]));
  const bar = (name: string, ms = 0): string =>
    `<i class="${name}" style="width: ${((100 * ms) / most).toFixed(1)}%"></i>`;
  return table(
    "keys",
    [...header, "Held above, waited below"],
    shown.map(
      ({ heldMs, waited }, index) =>
        `<tr>${cellsOf(rows[index] ?? [])}<td>${bar("holder", heldMs)}${bar("wait", waited?.totalMs)}</td></tr>`,
    ),
  );
}

/** Explains every mark: those in `asBars` by a piece of a bar, and the others by their shape. */
function legend(asBars: Mark[]): string {
  const items = (Object.keys(MARK_NAMES) as Mark[]).map((mark) => {
    const shape = `<svg width="16" height="16"><path d="M8 8${SHAPES[mark]}"/></svg>`;
    return `<span class="${mark}">${asBars.includes(mark) ? "<i></i>" : shape}${MARK_NAMES[mark]}</span>`;
  });
  return items.join("");
}

function cellsOf(cells: string[]): string {
  return cells.map((cell) => `<td>${safeHtml(cell)}</td>`).join("");
}

function table(name: string, header: readonly string[], rows: string[]): string {
  const head = header.map((cell) => `<th>${cell}</th>`).join("");
  return `<div class="scroll"><table class="${name}"><thead><tr>${head}</tr></thead><tbody>\n${rows.join("\n")}\n</tbody></table></div>`;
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
