import { safeLine } from "./text.js";

const GAP = "  ";

/** Aligned columns for a terminal. The first row is the header. */
export function formatTable(rows: string[][]): string[] {
  return [...tableLines(() => rows)];
}

/** Like {@link formatTable}, without keeping the rows in memory. It calls `rows` twice: to measure, then to print. */
export function* tableLines(rows: () => Iterable<string[]>): Generator<string> {
  const widths = columnWidths(rows());
  for (const row of rows()) yield alignRow(row.map(safeLine), widths);
}

export function columnWidths(rows: Iterable<string[]>): number[] {
  const widths: number[] = [];
  for (const row of rows)
    row.forEach((cell, column) => (widths[column] = Math.max(widths[column] ?? 0, widthOf(safeLine(cell)))));
  return widths;
}

export function alignRow(cells: string[], widths: number[]): string {
  return cells
    .map((cell, column) => cell + " ".repeat(Math.max(0, (widths[column] ?? 0) - widthOf(cell))))
    .join(GAP)
    .trimEnd();
}

/** The width of a row with these columns. */
export function rowWidth(widths: number[]): number {
  return widths.reduce((sum, width) => sum + GAP.length + width, -GAP.length);
}

const WIDE = /[\p{Script=Han}\p{Script=Hiragana}\p{Script=Katakana}\p{Script=Hangul}\p{Emoji_Presentation}]/gu;

/**
 * Estimates a text's width in terminal columns: combining marks take none, and emoji and East Asian scripts take two.
 */
export function widthOf(text: string): number {
  return text.replace(/[\p{M}\p{Cf}]/gu, "").replace(WIDE, "  ").length;
}
