import { safeLine } from "./text.js";
import { Words, type Vocabulary, type Wording } from "./wording.js";

/** Where progress and warnings go. `console` and `@actions/core` both fit; `{}` is silent. */
export interface Logger {
  /** Gets progress: a wait, a hold that was taken, a branch that was kept. */
  info?: (message: string) => void;
  /** Gets what may need someone to act. */
  warn?: (message: string) => void;
  /** Used where there is no `warn`. */
  warning?: (message: string) => void;
  /** @internal */
  vocabulary?: Vocabulary;
}

/**
 * A logger that makes any text safe to print, and puts a message into the caller's vocabulary.
 * @internal
 */
export interface Log {
  info(message: string | Wording): void;
  warn(message: string | Wording): void;
}

/** @internal */
export function safeLog(logger: Logger): Log {
  const line = (message: string | Wording): string => safeLine(new Words(logger.vocabulary).say(message));
  return {
    info: (message) => logger.info?.(line(message)),
    warn: (message) => (logger.warn ?? logger.warning)?.call(logger, line(message)),
  };
}
