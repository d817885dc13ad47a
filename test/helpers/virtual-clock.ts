// Replaces time and chance for the whole process, so that hours take milliseconds and a seed replays exactly.
import { seeded } from "./random.js";

export const START = Date.UTC(2026, 4, 1, 10);

/** A simulated process. What its timers start belongs to it too, so it can be paused or killed at any await. */
export interface Process {
  pausedUntil?: number;
  isKilled?: boolean;
  /** How far its wall clock is off. */
  skewMs?: number;
}

class Timer {
  isCleared = false;
  constructor(
    public at: number,
    readonly callback: () => void,
    readonly owner: Process | undefined,
  ) {}
  unref() {
    return this;
  }
}

export class VirtualClock {
  /** Milliseconds since the start. */
  elapsed = 0;
  current: Process | undefined;
  /** The latest first. */
  #timers: Timer[] = [];
  #undo: (() => void)[] = [];

  constructor(seed = 1) {
    const random = seeded(seed);
    this.#replace(globalThis, "setTimeout", (callback, ms = 0, ...args) =>
      this.after(Math.max(1, ms), () => callback(...args), this.current),
    );
    const realClear = clearTimeout;
    this.#replace(globalThis, "clearTimeout", (timer) =>
      timer instanceof Timer ? (timer.isCleared = true) : realClear(timer),
    );
    // Only Bottleneck sets one, to tidy its caches.
    this.#replace(globalThis, "setInterval", () => ({ unref() {} }));
    this.#replace(Date, "now", () => Math.floor(this.now + (this.current?.skewMs ?? 0)));
    this.#replace(performance, "now", () => this.elapsed);
    this.#replace(Math, "random", random.next);
    this.#replace(crypto, "getRandomValues", (bytes) => bytes.map(() => random.between(0, 255)));
  }

  #replace(object, name, value) {
    const before = Object.getOwnPropertyDescriptor(object, name);
    Object.defineProperty(object, name, { value, configurable: true, writable: true });
    this.#undo.push(() => (before ? Object.defineProperty(object, name, before) : delete object[name]));
  }

  restore() {
    for (const undo of this.#undo.splice(0)) undo();
  }

  /** The true time. */
  get now() {
    return START + this.elapsed;
  }

  /** Without an owner, the timer belongs to the world, which nothing pauses. */
  after(ms: number, callback: () => void, owner?: Process) {
    return this.#insert(new Timer(this.elapsed + ms, callback, owner));
  }

  #insert(timer: Timer) {
    let [low, high] = [0, this.#timers.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.#timers[middle].at > timer.at) low = middle + 1;
      else high = middle;
    }
    this.#timers.splice(low, 0, timer);
    return timer;
  }

  sleep(ms: number, owner = this.current) {
    return new Promise<void>((resolve) => this.after(ms, resolve, owner));
  }

  /** Fires timers in order until `work` has settled. */
  async run<T>(work: Promise<T>, limitMs = 48 * 3_600_000): Promise<T> {
    let hasSettled = false;
    const settle = () => (hasSettled = true);
    work.then(settle, settle);
    for (const limit = this.elapsed + limitMs; ;) {
      await new Promise(setImmediate);
      if (hasSettled) return work;
      const timer = this.#nextTimer();
      if (!timer || timer.at > limit) throw new Error(`Stuck after ${this.elapsed} virtual ms.`);
      this.elapsed = Math.max(this.elapsed, timer.at);
      this.current = timer.owner;
      timer.callback();
    }
  }

  #nextTimer() {
    for (let timer; (timer = this.#timers.pop());) {
      if (timer.isCleared || timer.owner?.isKilled) continue;
      if (timer.at >= (timer.owner?.pausedUntil ?? 0)) return timer;
      timer.at = timer.owner.pausedUntil;
      this.#insert(timer);
    }
    return undefined;
  }
}

/** Runs `body` on a virtual clock. */
export async function virtually<T>(body: (clock: VirtualClock) => Promise<T>, seed?: number) {
  const clock = new VirtualClock(seed);
  try {
    return await clock.run(body(clock));
  } finally {
    clock.restore();
  }
}

export const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));
