import { safeLine } from "./text.js";

/** Where progress and warnings go. `console` and `@actions/core` both fit; `{}` is silent. */
export interface Logger {
  info?: (message: string) => void;
  warn?: (message: string) => void;
  /** Used where there is no `warn`. */
  warning?: (message: string) => void;
}

/**
 * A logger that takes any text.
 * @internal
 */
export interface Log {
  info(message: string): void;
  warn(message: string): void;
}

/** @internal */
export function safeLog(logger: Logger): Log {
  return {
    info: (message) => logger.info?.(safeLine(message)),
    warn: (message) => (logger.warn ?? logger.warning)?.call(logger, safeLine(message)),
  };
}
