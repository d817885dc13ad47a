import type { Logger } from "../support/logger.js";
import { isInActions } from "./context.js";

/** Writes to stderr, which leaves stdout to the caller. In Actions a warning becomes an annotation. */
export function defaultLogger(stderr: NodeJS.WritableStream = process.stderr): Logger {
  const write = (line: string): void => void stderr.write(`${line}\n`);
  return {
    info: write,
    warn: (message) => write(isInActions() ? `::warning::${message.replaceAll("%", "%25")}` : `Warning: ${message}`),
  };
}
