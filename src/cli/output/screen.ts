// Results for a person at a terminal: times as "5 min ago", and lines that fit without hiding anything.
import type { Holder } from "../../support/holder.js";
import { alignRow, columnWidths, rowWidth, widthOf } from "../../support/table.js";
import { safeLine } from "../../support/text.js";
import { DAY, HOUR, MINUTE, SECOND } from "../../support/time.js";

/** Each unit serves from twice its length, so that "1 day ago" never stands for 47 hours. */
const UNITS: [name: string, ms: number][] = [
  ["years", 365.25 * DAY],
  ["months", 30.44 * DAY],
  ["days", DAY],
  ["h", HOUR],
  ["min", MINUTE],
  ["s", SECOND],
];
/** In a narrower column than this, a reason reads better on lines of its own. */
const NARROWEST_REASON = 30;
const NARROWEST_COLUMN = 6;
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
    const [first = "", ...rest] = fold(text, this.#width - widthOf(lead), this.#width - indent.length);
    return [(lead + first).trimEnd(), ...rest.map((line) => indent + line)];
  }

  /**
   * Aligned columns, of which the first row is the header. Long cells take several lines. The last column is for the
   * reason, and goes under its row where too little room is left. It asks for the rows twice.
   */
  *table(rows: () => Iterable<string[]>): Generator<string> {
    const widths = columnWidths(rows());
    const wanted = widths.pop() ?? 0;
    while (rowWidth(widths) > this.#width && Math.max(...widths) > NARROWEST_COLUMN)
      widths[widths.indexOf(Math.max(...widths))] = Math.max(...widths) - 1;
    const room = this.#width - rowWidth([...widths, 0]);
    const isBeside = room >= Math.min(wanted, NARROWEST_REASON);
    if (isBeside) widths.push(room);
    let isHeader = true;
    for (const row of rows()) {
      const cells = widths.map((width, column) => fold(row[column] ?? "", width));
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

/** Breaks between words, and inside one that is longer than a line. A link stays whole, so that it can be opened. */
function fold(text: string, firstWidth: number, width = firstWidth): string[] {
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
  // A break may have brought a workflow command to the start of a line.
  return [...lines, line].map(safeLine);
}
