// The time axis that all charts of the HTML report share, so that one moment is at the same place in each of them.
// Positions are percentages, so a chart fits any page while its text keeps its size.
import { clamp, DAY, formatTime, HOUR, MINUTE, SECOND } from "../../support/time.js";

/** The most intervals between ticks. With more, the dates under the ticks would touch on a tablet. */
const MAX_INTERVALS = 7;
/** An audit whose holds took no time still gets an axis with several ticks. */
const MIN_LENGTH_MS = 5 * SECOND;

const STEPS_MS = [
  ...[1, 2, 5, 10, 15, 30].map((seconds) => seconds * SECOND),
  ...[1, 2, 5, 10, 15, 30].map((minutes) => minutes * MINUTE),
  ...[1, 2, 3, 6, 12].map((hours) => hours * HOUR),
  ...[1, 2, 3, 7, 14].map((days) => days * DAY),
];
const STEPS_IN_MONTHS = [1, 2, 3, 6, 12, 24, 60, 120];
const AVERAGE_MONTH_MS = 30.44 * DAY;
/** 5 January 1970. Ticks are counted from this midnight, so that weekly ones fall on Mondays. */
const A_MONDAY = 4 * DAY;

export class TimeAxis {
  readonly #start: number;
  readonly #end: number;

  constructor(start: number, end: number) {
    this.#start = start;
    this.#end = Math.max(end, start + MIN_LENGTH_MS);
  }

  /** How far across `time` is, in percent. A time outside the axis is put at its edge. */
  percentAt(time: number): number {
    const percent = clamp((100 * (time - this.#start)) / (this.#end - this.#start), 0, 100);
    return Math.round(percent * 100) / 100;
  }

  /** A vertical line at each tick, with its time below, as HTML. It fills the chart that it is put in. */
  grid(): string {
    const { times, stepMs } = roundTimes(this.#start, this.#end);
    const ticks = times.map((time, index) => {
      const [day = "", clock = ""] = formatTime(new Date(time)).split(/[TZ]/);
      const label = stepMs >= DAY ? day : `${clock.slice(0, stepMs >= MINUTE ? 5 : 8)}<br>${day}`;
      // A phone has room for every second label, or for both if there are only two.
      const isWideOnly = times.length > 2 && index % 2 === 1;
      return `<div class="tick" style="left: ${this.percentAt(time)}%"><span${isWideOnly ? ' class="wide-only"' : ""}>${label}</span></div>`;
    });
    return ticks.join("\n");
  }
}

/** The round times in UTC from `start` to `end`, at the smallest step that gives few enough of them. */
function roundTimes(start: number, end: number): { times: number[]; stepMs: number } {
  const minStepMs = (end - start) / MAX_INTERVALS;
  const stepMs = STEPS_MS.find((step) => step >= minStepMs);
  const minMonths = minStepMs / AVERAGE_MONTH_MS;
  const months = STEPS_IN_MONTHS.find((step) => step >= minMonths) ?? 120 * Math.ceil(minMonths / 120);

  const firstMonth =
    Math.floor((12 * new Date(start).getUTCFullYear() + new Date(start).getUTCMonth()) / months) * months;
  const timeOf = (index: number): number =>
    stepMs === undefined
      ? Date.UTC(1970, firstMonth - 12 * 1970 + index * months)
      : A_MONDAY + (Math.floor((start - A_MONDAY) / stepMs) + index) * stepMs;
  // The first candidate is at or before the start, and the last one is past the end.
  const candidates = Array.from({ length: MAX_INTERVALS + 3 }, (_, index) => timeOf(index));
  return { times: candidates.filter((time) => time >= start && time <= end), stepMs: stepMs ?? AVERAGE_MONTH_MS };
}
