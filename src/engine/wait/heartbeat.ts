// Signs of life during a long wait. They come from a timer of their own, so they change no pause and make no request.
import { formatDuration } from "../../support/duration.js";
import type { Log } from "../../support/logger.js";
import { MINUTE, monotonicNow, SECOND } from "../../support/time.js";

/** The pause doubles from the first to the longest, which makes eight lines in an hour. */
const FIRST_PAUSE_MS = MINUTE;
const LONGEST_PAUSE_MS = 10 * MINUTE;

/** Answers a function that stops it. `status` gives what the last look found, if there has been one. */
export function startHeartbeat(
  log: Log,
  { startedAt, deadline }: { startedAt: number; deadline: number | undefined },
  status: () => string | undefined,
): () => void {
  if (deadline === undefined) return () => undefined;
  const inSeconds = (ms: number): string => formatDuration(Math.round(ms / SECOND) * SECOND);
  const limit = deadline === Infinity ? "" : ` of at most ${inSeconds(deadline - startedAt)}`;
  let timer: NodeJS.Timeout;
  const schedule = (pauseMs: number): void => {
    timer = setTimeout(() => {
      schedule(Math.min(2 * pauseMs, LONGEST_PAUSE_MS));
      try {
        log.info(`Still waiting, after ${inSeconds(monotonicNow() - startedAt)}${limit}. ${status() ?? ""}`.trim());
      } catch {
        // Nobody could catch a logger's failure here, and it would end the process.
      }
    }, pauseMs).unref();
  };
  schedule(FIRST_PAUSE_MS);
  return () => clearTimeout(timer);
}
