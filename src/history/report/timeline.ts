// The timeline that opens the HTML report, and shows what was held at the same time. Each key has a lane. A hold is a
// bar in its lane, and its wait is a thin line before it. A hold that covers everything is also a band across all
// lanes.
import { compareText } from "../../support/objects.js";
import { safeHtml } from "../../support/text.js";
import type { Audit } from "../audit.js";
import type { AuditedHold } from "../holds.js";
import type { TimeAxis } from "./axis.js";
import { groupNameOf, groupsOf, type Group } from "./content.js";
import { RESOLUTION_PERCENT, SHAPES, spansOf, spansOfAll, spansToDraw, tooltipOf, type Span } from "./spans.js";

/**
 * Holds and waits that overlap are stacked in rows. With more rows, one busy key would push the others off the screen.
 */
const MAX_ROWS = 5;
/**
 * A wait under this many percent of the axis is hard to see. If it pushed its hold down a row, that would look like two
 * holders at once.
 */
const MIN_WAIT_PERCENT = 1;
/** A bar that is narrower than this many percent of the axis has no room for a name, even on a wide page. */
const MIN_NAMED_PERCENT = 4;

type Bar = Span & { row: number };

/** The holds of each lane: first those that cover everything, then the lanes with the most waiting. */
export function lanesOf(audit: Audit): Group[] {
  const lanes = groupsOf(audit, (hold) => hold.resource ?? groupNameOf(hold));
  return lanes.sort((a, b) => Number(coversAll(b)) - Number(coversAll(a)));
}

export function timeline(lanes: Group[], axis: TimeAxis, audit: Audit, maxBars: number): string {
  const cellOf = ({ row, start }: Bar, coarseness: number): string =>
    `${row} ${Math.floor(axis.percentAt(start) / RESOLUTION_PERCENT / coarseness)}`;
  const drawn = lanes
    .toSorted((a, b) => Number(coversAll(b)) - Number(coversAll(a)) || compareText(a.name, b.name))
    .map(({ name, holds }) => ({
      name,
      bars: spansToDraw(() => stack(holds, axis, audit), maxBars / lanes.length, cellOf),
    }));

  const bands = drawn
    .flatMap(({ bars }) => bars.filter(({ hold, mark }) => hold.coversAll && mark !== "wait"))
    .map((bar) => `<div class="band" style="${extentOf(bar, axis).style}"></div>`);
  const rows = drawn.map(({ name, bars }) => {
    const rowCount = 1 + bars.reduce((last, { row }) => Math.max(last, row), 0);
    const track = bars.map((bar) => barHtml(bar, axis, audit)).join("\n");
    return `<div class="lane"><b>${safeHtml(name)}</b><div class="track" style="--rows: ${rowCount}">\n${track}\n</div></div>`;
  });
  return `<div class="chart timeline"><div class="grid">\n${[axis.grid(), ...bands].join("\n")}\n</div>\n${rows.join("\n")}\n</div>`;
}

export function coversAll({ holds }: Group): boolean {
  return holds.some((hold) => hold.coversAll);
}

/**
 * Puts each hold, with its wait, in the first row that is free by then, or else in the row that is free soonest. Waits
 * that are too short to see beside their holds get a row of their own, at the bottom.
 */
function* stack(holds: AuditedHold[], axis: TimeAxis, audit: Audit): Generator<Bar> {
  const isShortWait = ({ mark, start, ms }: Span): boolean =>
    mark === "wait" && axis.percentAt(start + ms) - axis.percentAt(start) < MIN_WAIT_PERCENT;
  const stackedSpansOf = (hold: AuditedHold): Span[] => spansOf(hold, audit).filter((span) => !isShortWait(span));
  const startOf = (hold: AuditedHold): number => stackedSpansOf(hold)[0]?.start ?? 0;
  const freeAt: number[] = [];
  for (const hold of holds.toSorted((a, b) => startOf(a) - startOf(b))) {
    const holdStart = startOf(hold);
    let row = freeAt.findIndex((time) => time <= holdStart);
    if (row < 0) row = freeAt.length < MAX_ROWS ? freeAt.length : freeAt.indexOf(Math.min(...freeAt));
    for (const span of stackedSpansOf(hold)) {
      freeAt[row] = Math.max(freeAt[row] ?? 0, span.start + span.ms);
      yield { ...span, row };
    }
  }
  for (const span of spansOfAll(holds, audit)) if (isShortWait(span)) yield { ...span, row: freeAt.length };
}

function extentOf({ start, ms }: Span, axis: TimeAxis): { width: number; style: string } {
  const left = axis.percentAt(start);
  const width = axis.percentAt(start + ms) - left;
  return { width, style: `left: ${left}%; width: ${width.toFixed(2)}%` };
}

function barHtml(bar: Bar, axis: TimeAxis, audit: Audit): string {
  const [{ hold, mark, row }, { width, style }] = [bar, extentOf(bar, axis)];
  const name = mark !== "wait" && width >= MIN_NAMED_PERCENT ? `<span>${safeHtml(hold.item ?? hold.actor)}</span>` : "";
  const end = mark === "wait" || mark === "holder" ? "" : `<svg><path d="M0 0${SHAPES[mark]}"/></svg>`;
  return `<i class="${mark}" style="${style}; --row: ${row}" title="${tooltipOf(bar, audit)}">${name}${end}</i>`;
}
