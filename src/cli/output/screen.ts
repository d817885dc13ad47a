// Results for a person at a terminal: times as "5 min ago", and lines that fit without hiding anything.
import type { Holder } from "../../support/holder.js";
import { alignRow, columnWidths, rowWidth, widthOf } from "../../support/table.js";
import { safeLine } from "../../support/text.js";
import { DAY, HOUR, MINUTE, SECOND } from "../../support/time.js";

/** A unit is used only from two of it upwards, so that "1 day ago" never stands for 47 hours. */
const UNITS: [name: string, ms: number][] = [
  ["years", 365.25 * DAY],
  ["months", 30.44 * DAY],
  ["days", DAY],
  ["h", HOUR],
  ["min", MINUTE],
  ["s", SECOND],
];
/** In a narrower column than this, a reason reads better on lines of its own. */
const MIN_REASON_WIDTH = 30;
/** A narrower column would break even short words and durations. */
const MIN_COLUMN_WIDTH = 6;
const INDENT = "    ";

export class Screen {
  readonly #width: number;
  readonly #now: number;

  constructor(width: number, now = Date.now()) {
    this.#width = width;
    this.#now = now;
  }

  /** Such as `5 min ago`, or `in 3 h`. */
  when(time: Date): string {
    const ms = this.#now - time.getTime();
    const unit = UNITS.find(([, length]) => Math.abs(ms) >= 2 * length);
    if (!unit) return "just now";
    const amount = `${Math.round(Math.abs(ms) / unit[1])} ${unit[0]}`;
    return ms > 0 ? `${amount} ago` : `in ${amount}`;
  }

  /** Such as `ada for pr:7, 5 min ago: load test`. */
  holder({ actor, owner, acquiredAt, message }: Holder): string {
    const who = owner === undefined || owner === actor ? actor : `${actor} for ${owner}`;
    return `${who}, ${this.when(acquiredAt)}${message && `: ${message}`}`;
  }

  /** `text` after `lead`, on as many lines as it takes. */
  wrap(text: string, lead = "", indent = INDENT): string[] {
    const [first = "", ...rest] = wrapWords(text, this.#width - widthOf(lead), this.#width - indent.length);
    return [(lead + first).trimEnd(), ...rest.map((line) => indent + line)];
  }

  /**
   * Lays out a table whose first row is the header. A cell that is too wide wraps. The last column holds the reason,
   * which moves under its row if too little width is left for it. `rows` is called twice, to measure and to print, so
   * that a long table is never in memory whole.
   */
  *table(rows: () => Iterable<string[]>): Generator<string> {
    const widths = columnWidths(rows());
    const wanted = widths.pop() ?? 0;
    while (rowWidth(widths) > this.#width && Math.max(...widths) > MIN_COLUMN_WIDTH)
      widths[widths.indexOf(Math.max(...widths))] = Math.max(...widths) - 1;
    const room = this.#width - rowWidth([...widths, 0]);
    const isBeside = room >= Math.min(wanted, MIN_REASON_WIDTH);
    if (isBeside) widths.push(room);
    let isHeader = true;
    for (const row of rows()) {
      const cells = widths.map((width, column) => wrapWords(row[column] ?? "", width));
      for (let line = 0; cells.some((cell) => line < cell.length); line++)
        yield alignRow(
          cells.map((cell) => cell[line] ?? ""),
          widths,
        );
      const reason = row[widths.length];
      if (reason && !isHeader) yield* this.wrap(reason, INDENT);
      isHeader = false;
    }
  }
}

/**
 * Wraps text between words, and inside a word that is longer than a line. A link stays whole, so that it can be opened.
 */
function wrapWords(text: string, firstWidth: number, width = firstWidth): string[] {
  const lines: string[] = [];
  let line = "";
  const room = (): number => (lines.length === 0 ? firstWidth : width);
  const add = (piece: string, gap: string): void => {
    if (line && widthOf(line + gap + piece) > room()) {
      lines.push(line);
      line = piece;
    } else line += (line && gap) + piece;
  };
  for (const word of safeLine(text).split(" ")) {
    if (widthOf(word) <= (line ? width : room()) || /^https?:\/\//.test(word)) add(word, " ");
    else Array.from(word).forEach((character, index) => add(character, index === 0 ? " " : ""));
  }
  // Wrapping may have moved a workflow command such as "::error" to the start of a line, so each line is escaped again.
  return [...lines, line].map(safeLine);
}
