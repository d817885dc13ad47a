// Results go to stdout, progress to stderr.
import { defaultLogger } from "../../ci/logger.js";
import type { Notice, NoticeLogger } from "../../engine/notices/notice.js";
import { formatDuration } from "../../support/duration.js";
import type { Logger } from "../../support/logger.js";
import { formatTable } from "../../support/table.js";
import { excerpt, safeJson, safeLine } from "../../support/text.js";
import { monotonicNow, SECOND } from "../../support/time.js";
import { Words, type Vocabulary } from "../../support/wording.js";
import { Screen } from "./screen.js";

const SPINNER = "⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏";
const CLEAR_LINE = "\r\x1b[K";
/** Long output is written in pieces of about this many characters. */
const PIECE_LENGTH = 32 * 1024;
const STYLES = { bold: 1, red: 31 };

/** A stream to print to. A terminal's stream says that it is one, and how wide it is. */
type Output = NodeJS.WritableStream & { isTTY?: boolean; columns?: number };

export interface Streams {
  stdout: Output;
  stderr: Output;
}

function isInteractive(stream: Output): boolean {
  return stream.isTTY === true && process.env.TERM !== "dumb";
}

function styled(style: keyof typeof STYLES, text: string, stream: Output): string {
  return isInteractive(stream) && !process.env.NO_COLOR ? `\x1b[${STYLES[style]}m${text}\x1b[0m` : text;
}

export class Terminal implements NoticeLogger {
  readonly vocabulary: Vocabulary | undefined;
  readonly #json: boolean;
  readonly #stdout: Output;
  readonly #stderr: Output;
  readonly #plain: Logger;
  #waitingSince: number | undefined;
  #ticker: NodeJS.Timeout | undefined;

  constructor({ stdout, stderr }: Streams, json: boolean, vocabulary?: Vocabulary) {
    this.vocabulary = vocabulary;
    this.#json = json;
    this.#stdout = stdout;
    this.#stderr = stderr;
    this.#plain = defaultLogger(stderr);
  }

  /** For laying a result out for a person. Undefined where it goes to a pipe or a file, or is JSON. */
  get screen(): Screen | undefined {
    return !this.#json && isInteractive(this.#stdout) ? new Screen(this.#stdout.columns || 80) : undefined;
  }

  /** Prints `value` with `--json`, and otherwise the lines. */
  result(value: unknown, lines: string[] = []): void {
    this.write(this.#json ? `${safeJson(value ?? null, 2)}\n` : lines.map((line) => `${safeLine(line)}\n`).join(""));
  }

  table(value: unknown, header: string[], rows: string[][], whenEmpty: string): void {
    if (this.#json) return this.result(value);
    if (rows.length === 0) return this.info(whenEmpty);
    const [head = "", ...body] = this.screen?.table(() => [header, ...rows]) ?? formatTable([header, ...rows]);
    this.write(`${[styled("bold", head, this.#stdout), ...body].join("\n")}\n`);
  }

  write(text: string): void {
    this.endLiveLine();
    this.#stdout.write(text);
  }

  /** Writes lines that are already safe, no faster than they are read. Returns false once nobody is reading. */
  async stream(lines: Iterable<string>): Promise<boolean> {
    this.endLiveLine();
    const send = (text: string): Promise<boolean> =>
      new Promise((resolve) => this.#stdout.write(text, (error) => resolve(!error)));
    let piece = "";
    for (const line of lines) {
      piece += `${line}\n`;
      if (piece.length < PIECE_LENGTH) continue;
      if (!(await send(piece))) return false;
      piece = "";
    }
    return send(piece);
  }

  info = (message: string): void => {
    this.endLiveLine();
    this.#plain.info?.(safeLine(message));
  };

  /** On a terminal, a wait is one live line with a spinner. That line is a sign of life, so it needs no other. */
  onNotice = ({ type }: Notice, message: string): void => {
    if (type === "still-waiting" && this.#ticker) return;
    if (type !== "waiting" || !isInteractive(this.#stderr)) return this.info(message);
    this.endLiveLine();
    const since = (this.#waitingSince ??= monotonicNow());
    const draw = (): void => {
      const elapsedMs = monotonicNow() - since;
      const line = `${SPINNER[Math.floor(elapsedMs / 100) % SPINNER.length] ?? ""} ${formatDuration(elapsedMs - (elapsedMs % SECOND))} ${safeLine(message)}`;
      this.#stderr.write(CLEAR_LINE + excerpt(line, (this.#stderr.columns || 80) - 1));
    };
    draw();
    this.#ticker = setInterval(draw, 100).unref();
  };

  warn = (message: string): void => {
    this.endLiveLine();
    this.#plain.warn?.(safeLine(message));
  };

  /** Shows a failure, or text, in the command's own words. */
  error(failure: unknown): void {
    const message = new Words(this.vocabulary).explain(failure);
    this.endLiveLine();
    this.#stderr.write(`${styled("red", "error:", this.#stderr)} ${safeLine(message)}\n`);
  }

  endLiveLine(): void {
    if (this.#ticker) this.#stderr.write(CLEAR_LINE);
    clearInterval(this.#ticker);
    this.#ticker = undefined;
  }
}
