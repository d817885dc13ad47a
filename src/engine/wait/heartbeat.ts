// Signs of life during a long wait. They come from a timer of their own, so they change no pause and make no request.
import { MINUTE } from "../../support/time.js";

/** The interval doubles from the first to the longest, which makes eight lines in the first hour. */
const INTERVAL_MS = { first: MINUTE, longest: 10 * MINUTE };

/** Calls `beat` at growing intervals. Returns a function that stops it. */
export function startHeartbeat(beat: () => void): () => void {
  let timer: NodeJS.Timeout;
  const schedule = (intervalMs: number): void => {
    timer = setTimeout(() => {
      schedule(Math.min(2 * intervalMs, INTERVAL_MS.longest));
      try {
        beat();
      } catch {
        // The user's logger has thrown. No caller could catch that here, so it would end the process.
      }
    }, intervalMs).unref();
  };
  schedule(INTERVAL_MS.first);
  return () => clearTimeout(timer);
}
