import { monotonicNow, SECOND, type StoreTime } from "../support/time.js";

/** GitHub's time, from the `Date` header of its replies. The local wall clock plays no part. */
export class ServerClock {
  /** Bounds on the server's time minus the monotonic time. */
  #offset: StoreTime | undefined;

  /** The header has whole seconds, and was written at some moment between `sentAt` and now. */
  observe(date: number, sentAt: number): void {
    const seen = { earliest: date - monotonicNow(), latest: date + SECOND - sentAt };
    const known = this.#offset ?? seen;
    const both = { earliest: Math.max(seen.earliest, known.earliest), latest: Math.min(seen.latest, known.latest) };
    this.#offset = both.earliest <= both.latest ? both : seen;
  }

  /** Undefined until the first reply. */
  now(): StoreTime | undefined {
    if (!this.#offset) return undefined;
    const now = monotonicNow();
    return { earliest: Math.floor(now + this.#offset.earliest), latest: Math.ceil(now + this.#offset.latest) };
  }
}
