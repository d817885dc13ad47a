// What the charts of the HTML report draw: one span of time for each hold, and one for the wait before it.
import { safeHtml } from "../../support/text.js";
import type { Audit } from "../audit.js";
import type { AuditedHold } from "../holds.js";
import { TimeAxis } from "./axis.js";
import { holdCells, lengthOf, outcomeOf, waitOf, type Outcome } from "./content.js";

/** How a span is drawn. It is also the span's CSS class. */
export type Mark = Outcome | "wait";

/** Each mark has a shape as well as a colour, for readers who cannot tell the colours apart. These are SVG paths. */
export const SHAPES: Record<Mark, string> = {
  holder: "m-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0",
  other: "m0-6 6 6-6 6-6-6z",
  expiry: "m-4.5-4.5h9v9h-9z",
  "run-ended": "m0 6 6-10h-12z",
  open: "m7 0-11 6.5v-13z",
  wait: "m-4 0h8m-4-4v8",
};

/** Spans that are closer than this many percent of the axis, about two pixels, would cover each other. */
export const RESOLUTION_PERCENT = 0.2;

export interface Span {
  hold: AuditedHold;
  mark: Mark;
  start: number;
  ms: number;
}

/** The hold's wait, if it had one, and then the hold itself. */
export function spansOf(hold: AuditedHold, audit: Audit): Span[] {
  const [start, waitMs] = [hold.acquiredAt.getTime(), waitOf(hold)];
  const held: Span = { hold, mark: outcomeOf(hold), start, ms: lengthOf(hold, audit) };
  return waitMs ? [{ hold, mark: "wait", start: Math.max(0, start - waitMs), ms: waitMs }, held] : [held];
}

export function* spansOfAll(holds: AuditedHold[], audit: Audit): Generator<Span> {
  for (const hold of holds) yield* spansOf(hold, audit);
}

/** An axis that covers every hold and wait, but no more than the time that the audit was asked for. */
export function axisOf(audit: Audit): TimeAxis {
  let [start, end] = [Infinity, -Infinity];
  for (const span of spansOfAll(audit.holds, audit)) {
    start = Math.min(start, span.start);
    end = Math.max(end, span.start + span.ms);
  }
  return new TimeAxis(Math.max(start, audit.since?.getTime() ?? start), Math.min(end, audit.until?.getTime() ?? end));
}

/**
 * At most `limit` of the spans, in the order in which to draw them. `cellOf` puts each span in a cell of a grid, and
 * only the longest span of each mark in a cell is kept. The grid is made coarser until few enough are left.
 * `spans` is called for each pass, so that the spans of a long history are never all in memory.
 */
export function spansToDraw<S extends Span>(
  spans: () => Iterable<S>,
  limit: number,
  cellOf: (span: S, coarseness: number) => string,
): S[] {
  for (let coarseness = 1; ; coarseness *= 2) {
    const cells = new Map<string, S>();
    for (const span of spans()) {
      const cell = `${span.mark} ${cellOf(span, coarseness)}`;
      if (span.ms >= (cells.get(cell)?.ms ?? 0)) cells.set(cell, span);
      if (cells.size > limit) break;
    }
    if (cells.size <= limit) return [...cells.values()].sort((a, b) => layerOf(a) - layerOf(b));
  }
}

/** Waits are drawn first, and holds that did not end well are drawn last, on top. */
function layerOf({ mark }: Span): number {
  return mark === "wait" ? 0 : mark === "holder" ? 1 : 2;
}

/** What the browser shows when the pointer rests on a span, as HTML. */
export function tooltipOf({ hold, mark }: Span, audit: Audit): string {
  const cells = holdCells(hold, audit);
  const what = mark === "wait" ? `waited ${cells.Waited}` : `${cells.Held}, ${cells.Ended}`;
  return safeHtml(`${cells.Key}, ${cells.Actor}, ${cells["Taken (UTC)"]}: ${what}`);
}
