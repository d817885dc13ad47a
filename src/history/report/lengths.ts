// One key's chart of lengths, in the HTML report. Each hold and each wait is a mark: across is when it ended, and up is
// how long it took. The scale up is logarithmic, so that two seconds are as easy to read as two days.
import { formatDuration } from "../../support/duration.js";
import { DAY, HOUR, MINUTE, SECOND } from "../../support/time.js";
import type { Audit } from "../audit.js";
import type { AuditedHold } from "../holds.js";
import type { TimeAxis } from "./axis.js";
import { RESOLUTION_PERCENT, SHAPES, spansOfAll, spansToDraw, tooltipOf, type Span } from "./spans.js";

/** Tall enough for all the levels' labels, and short enough to see several keys at once. */
const HEIGHT_PX = 180;
/** Marks that are closer than this, up or down, would cover each other. */
const RESOLUTION_PX = 2;
/** The lengths that get a line and a label. They are about evenly spaced on the scale. */
const LEVELS_MS = [SECOND, 10 * SECOND, MINUTE, 10 * MINUTE, HOUR, 6 * HOUR, DAY, 7 * DAY, 30 * DAY, 180 * DAY];
/** The length at the bottom of the scale, which cannot reach zero. Anything shorter is drawn there too. */
const FLOOR_MS = SECOND / 2;

export function lengthsChart(holds: AuditedHold[], axis: TimeAxis, audit: Audit, maxMarks: number): string {
  const spans = (): Iterable<Span> => spansOfAll(holds, audit);
  let longestMs = MINUTE;
  for (const { ms } of spans()) longestMs = Math.max(longestMs, ms);
  const topMs = LEVELS_MS.find((level) => level >= longestMs) ?? longestMs;
  const x = ({ start, ms }: Span): number => axis.percentAt(start + ms);
  const y = (ms: number): number =>
    Math.round(HEIGHT_PX * (1 - Math.log(Math.max(ms, FLOOR_MS) / FLOOR_MS) / Math.log(topMs / FLOOR_MS)));
  const cellOf = (span: Span, coarseness: number): string =>
    [x(span) / RESOLUTION_PERCENT, y(span.ms) / RESOLUTION_PX].map((cell) => Math.floor(cell / coarseness)).join();

  const levels = LEVELS_MS.filter((level) => level <= topMs).map(
    (level) =>
      `<line x2="100%" y1="${y(level)}" y2="${y(level)}"/><text x="-8" y="${y(level)}">${formatDuration(level)}</text>`,
  );
  const marks = spansToDraw(spans, maxMarks, cellOf).map(
    (span) =>
      `<svg class="${span.mark}" x="${x(span)}%" y="${y(span.ms)}"><title>${tooltipOf(span, audit)}</title><path d="M0 0${SHAPES[span.mark]}"/></svg>`,
  );
  const drawing = `<svg height="${HEIGHT_PX}" role="img" aria-label="Holds and waits by time and length">\n${[...levels, ...marks].join("\n")}\n</svg>`;
  return `<div class="chart lengths"><div class="grid">\n${axis.grid()}\n</div>${drawing}</div>`;
}
