// The timeline of the HTML report. Across is when; up is how long, on a logarithmic scale, so that a hold
// of two seconds is as easy to find and to read as one of two years.
import { formatDuration } from "../../support/duration.js";
import { safeHtml } from "../../support/text.js";
import { DAY, formatTime, HOUR, MINUTE, SECOND } from "../../support/time.js";
import type { Audit } from "../audit.js";
import type { AuditedHold } from "../holds.js";
import { holdCells, lengthOf, outcomeOf, type Outcome } from "./content.js";

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [1100, 320, 56, 84, 20, 30];
const LEVELS = [
  SECOND,
  10 * SECOND,
  MINUTE,
  10 * MINUTE,
  HOUR,
  6 * HOUR,
  DAY,
  7 * DAY,
  30 * DAY,
  180 * DAY,
  1000 * DAY,
  10_000 * DAY,
];
const TIME_TICKS = 5;

/** Each outcome has a shape as well as a colour. */
export const MARKS: Record<Outcome, string> = {
  holder: "m-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0",
  other: "m0-6 6 6-6 6-6-6z",
  expiry: "m-4.5-4.5h9v9h-9z",
  "run-ended": "m0 6 6-10h-12z",
  open: "m7 0-11 6.5v-13z",
};

export function timeline(holds: AuditedHold[], audit: Audit): string {
  let [start, end, longest] = [Infinity, 0, 0];
  for (const hold of holds) {
    start = Math.min(start, hold.acquiredAt.getTime());
    end = Math.max(end, hold.acquiredAt.getTime() + lengthOf(hold, audit));
    longest = Math.max(longest, lengthOf(hold, audit));
  }
  const span = Math.max(end - start, TIME_TICKS * SECOND);
  const top = LEVELS.find((level) => level >= Math.max(longest, MINUTE)) ?? longest;
  const x = (time: number): number => round(LEFT + 12 + ((time - start) / span) * (WIDTH - LEFT - RIGHT - 12));
  // Anything under a second sits just below that line.
  const y = (ms: number): number =>
    round(HEIGHT - BOTTOM - (Math.log(Math.max(ms, 500) / 400) / Math.log(top / 400)) * (HEIGHT - TOP - BOTTOM));

  const levels = LEVELS.filter((level) => level <= top).map(
    (level) =>
      `<path class="grid" d="M${LEFT} ${y(level)}H${WIDTH - 8}"/><text x="${LEFT - 8}" y="${y(level) + 4}" text-anchor="end">${formatDuration(level)}</text>`,
  );
  const times = Array.from({ length: TIME_TICKS + 1 }, (_, tick) => {
    const time = start + (span * tick) / TIME_TICKS;
    const label = formatTime(new Date(time))
      .slice(0, span > 10 * DAY ? 10 : span > HOUR ? 16 : 19)
      .replace("T", " ");
    return `<path class="grid" d="M${x(time)} ${TOP}V${HEIGHT - BOTTOM + 4}"/><text x="${x(time)}" y="${HEIGHT - 8}" text-anchor="middle">${label}</text>`;
  });
  // Holds that stand out are drawn last, on top.
  const ordered = holds.toSorted((a, b) => Number(outcomeOf(a) !== "holder") - Number(outcomeOf(b) !== "holder"));
  const marks = ordered.map((hold) => {
    const [cells, length, outcome] = [holdCells(hold, audit), lengthOf(hold, audit), outcomeOf(hold)];
    const [from, to, level] = [x(hold.acquiredAt.getTime()), x(hold.acquiredAt.getTime() + length), y(length)];
    const title = safeHtml(`${cells.Actor}, ${cells["Taken (UTC)"]}: ${cells.Held}, ${cells.Ended}`);
    const bar = to > from ? `<path class="bar" d="M${from} ${level}H${to}"/>` : "";
    const isLabelled = holds.length <= 12 || outcome === "open" || (length === longest && length > 0);
    const label = isLabelled ? `<text x="${to + 10}" y="${level - 5}">${cells.Held}</text>` : "";
    return `<g class="${outcome}"><title>${title}</title>${bar}<path d="M${to} ${level}${MARKS[outcome]}"/>${label}</g>`;
  });
  const drawing = [...levels, ...times, ...marks].join("\n");
  return `<svg class="timeline" viewBox="0 0 ${WIDTH} ${HEIGHT}" role="img" aria-label="Holds by time and length">\n${drawing}\n</svg>`;
}

function round(value: number): number {
  return Math.round(value * 10) / 10;
}
