export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** The longest delay that `setTimeout` accepts. With a longer one, Node fires the timer at once. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Bounds on the store's current time, in epoch milliseconds. */
export interface StoreTime {
  earliest: number;
  latest: number;
}

/**
 * A single time within the bounds: the local clock if it lies within them, and otherwise their midpoint.
 * This is an estimate, so it must never decide whether a hold has expired.
 */
export function bestGuess({ earliest, latest }: StoreTime): number {
  const own = Date.now();
  return own >= earliest && own <= latest ? own : Math.round((earliest + latest) / 2);
}

/** Milliseconds on a clock that never jumps. Every local deadline is on this clock. */
export function monotonicNow(): number {
  return performance.now();
}

/** Waits for `ms`. If the signal aborts first, this rejects at once with the signal's reason. */
export async function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  const elapsed = new Promise<void>((resolve) => {
    timer = setTimeout(resolve, clamp(Math.ceil(ms), 0, LONGEST_TIMER_MS));
  });
  try {
    await unlessAborted(elapsed, signal);
  } finally {
    clearTimeout(timer);
  }
}

/** Settles as `promise` does, or with the signal's reason if that comes first. */
export async function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise;
  let stopListening = (): void => undefined;
  const aborted = new Promise<never>((_, reject) => {
    stopListening = onAbort(signal, reject);
  });
  try {
    return await Promise.race([aborted, promise]);
  } finally {
    stopListening();
  }
}

/** Calls `listener` once `signal` has aborted. Returns a function that stops listening. */
export function onAbort(signal: AbortSignal | undefined, listener: (reason: unknown) => void): () => void {
  const notify = (): void => listener(signal?.reason);
  if (signal?.aborted) notify();
  else signal?.addEventListener("abort", notify, { once: true });
  return () => signal?.removeEventListener("abort", notify);
}

/** A random 80% to 100% of `ms`. Clients that started together drift apart, and none waits longer than `ms`. */
export function jitter(ms: number): number {
  return ms * (0.8 + 0.2 * Math.random());
}

export function clamp(value: number, lowest: number, highest: number): number {
  return Math.min(Math.max(value, lowest), highest);
}

/** ISO 8601 in UTC, to the second. */
export function formatTime(time: Date): string {
  return time.toISOString().replace(/\.\d+Z$/, "Z");
}
