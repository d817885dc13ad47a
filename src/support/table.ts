import { safeLine } from "./text.js";

/** Aligned columns for a terminal. The first row is the header. */
export function formatTable(rows: string[][]): string[] {
  const cells = rows.map((row) => row.map(safeLine));
  const widths: number[] = [];
  for (const row of cells)
    row.forEach((cell, column) => (widths[column] = Math.max(widths[column] ?? 0, widthOf(cell))));
  return cells.map((row) =>
    row
      .map((cell, column) => cell + " ".repeat((widths[column] ?? 0) - widthOf(cell)))
      .join("  ")
      .trimEnd(),
  );
}

const WIDE = /[\p{Script=Han}\p{Script=Hiragana}\p{Script=Katakana}\p{Script=Hangul}\p{Emoji_Presentation}]/gu;

/** Near enough to a terminal's count: marks take no column, and emoji and East Asian scripts take two. */
function widthOf(text: string): number {
  return text.replace(/[\p{M}\p{Cf}]/gu, "").replace(WIDE, "  ").length;
}
