import type { Logger } from "../support/logger.js";
import { isInActions } from "./context.js";

/** Logs to stderr, so that stdout carries only the caller's own output. In Actions a warning becomes an annotation. */
export function defaultLogger(stderr: NodeJS.WritableStream = process.stderr): Logger {
  const write = (line: string): void => void stderr.write(`${line}\n`);
  return {
    info: write,
    warn: (message) => write(isInActions() ? `::warning::${message.replaceAll("%", "%25")}` : `Warning: ${message}`),
  };
}
