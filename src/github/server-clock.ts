import { monotonicNow, SECOND, type StoreTime } from "../support/time.js";

/**
 * Estimates GitHub's time from the `Date` headers of its replies, without trusting the local wall clock. Each reply
 * gives a range for the offset between the two clocks, and intersecting the ranges narrows the estimate.
 */
export class ServerClock {
  /** Bounds on the server's time minus the monotonic time. */
  #offset: StoreTime | undefined;

  /** Adds one reply. Its `date` is rounded down to a second, and was written between `sentAt` (monotonic) and now. */
  observe(date: number, sentAt: number): void {
    const seen = { earliest: date - monotonicNow(), latest: date + SECOND - sentAt };
    const known = this.#offset ?? seen;
    const overlap = { earliest: Math.max(seen.earliest, known.earliest), latest: Math.min(seen.latest, known.latest) };
    // Ranges that do not overlap mean that a clock has drifted or jumped, so only the newest is kept.
    this.#offset = overlap.earliest <= overlap.latest ? overlap : seen;
  }

  /** Undefined until the first reply. */
  now(): StoreTime | undefined {
    if (!this.#offset) return undefined;
    const now = monotonicNow();
    return { earliest: Math.floor(now + this.#offset.earliest), latest: Math.ceil(now + this.#offset.latest) };
  }
}
