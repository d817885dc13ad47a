// The waiting loop: poll, report what is in the way, pause, and poll again until the timeout.
import * as v from "valibot";
import { formatDuration, type Duration } from "../../support/duration.js";
import { LockError, wordedError } from "../../support/errors.js";
import type { Holder } from "../../support/holder.js";
import * as input from "../../support/input.js";
import type { Log } from "../../support/logger.js";
import { OVERTIME_MS, type Operation } from "../../support/operation.js";
import { HOUR, monotonicNow, sleep } from "../../support/time.js";
import type { Wording } from "../../support/wording.js";
import type { Notify } from "../notices/notice.js";
import { startHeartbeat } from "./heartbeat.js";

/**
 * How often a call that does not wait takes its hold again, if that ended before the reply came. More would be a wait.
 */
const RETAKES = 2;

/** Options of a method whose whole job is to wait. */
export interface WaitOptions {
  /** The longest wait, after which it rejects with `LOCK_TIMEOUT`. The default is an hour. */
  wait?: Duration;
  signal?: AbortSignal;
  /** The longest pause between polls. */
  pollInterval?: Duration;
}

/** @internal */
export const waitEntries = {
  wait: v.optional(input.pause(), HOUR),
  signal: input.signal,
  pollInterval: v.optional(input.pause(1), Infinity),
};

/** @internal */
export interface WaitSettings {
  wait: number;
  signal?: AbortSignal | undefined;
  pollInterval: number;
  /** As `pollInterval`, but only for the polls that cost little. See {@link Pause.isCheap}. */
  quietPollInterval?: number | undefined;
}

/**
 * An operation that may wait. Its `deadline` is undefined if the caller asked for no wait.
 * @internal
 */
export interface Waiting extends Operation {
  readonly notify: Notify;
  readonly startedAt: number;
  readonly pollIntervalMs: number;
  readonly quietPollIntervalMs: number;
}

/** @internal */
export function beginWaiting(
  key: string | undefined,
  { log, notify }: { log: Log; notify: Notify },
  { wait, signal, pollInterval, quietPollInterval = Infinity }: WaitSettings,
): Waiting {
  const startedAt = monotonicNow();
  return {
    key,
    log,
    notify,
    signal,
    deadline: wait > 0 ? startedAt + wait : undefined,
    startedAt,
    pollIntervalMs: pollInterval,
    quietPollIntervalMs: quietPollInterval,
  };
}

/**
 * The pause before the next poll.
 * @internal
 */
export interface Pause {
  ms: number;
  /** The rate limit allows no shorter pause, whatever the caller's `pollInterval`. */
  shortestMs?: number;
  /** Polling sooner costs little: the waiter is first in line, or the record has not changed since its poll before. */
  isCheap?: boolean;
  /** Ends a long pause early. `shouldWake` is called at the start of the pause, and then at this interval. */
  watch?: { everyMs: number; shouldWake(): Promise<boolean> } | undefined;
}

/**
 * What one poll found in the caller's way.
 * @internal
 */
export interface Blocked {
  status: string;
  /** The line for the log, where that is not to be made from `status`. */
  progress?: string | undefined;
  holders: Holder[];
  pause: Pause;
  /** Tells a caller who waits for its own hold what to do about that. */
  selfDeadlockHint?: Wording | undefined;
  /** Nothing was in the way: the poll took the hold, but the hold had ended by the time of the reply. */
  endedBeforeReply?: boolean;
  /** Called when the status or the holders have changed. */
  onChange?: () => void;
}

/** @internal */
export type Poll<T> = { done: T } | Blocked;

/**
 * Polls until one poll is done. There is a last poll at the deadline, unless the one before has used up the overtime.
 * @internal
 */
export async function waitFor<T>(waiting: Waiting, poll: (isLast: boolean) => Promise<Poll<T>>): Promise<T> {
  const msLeft = (): number => (waiting.deadline ?? -Infinity) - monotonicNow();
  const progress = new Progress(waiting);
  try {
    for (let retakes = 0; ;) {
      waiting.signal?.throwIfAborted();
      const isLast = msLeft() <= 0;
      const found = await poll(isLast);
      if ("done" in found) return found.done;
      if (found.endedBeforeReply && waiting.deadline === undefined && ++retakes <= RETAKES) continue;
      if (isLast || msLeft() < -OVERTIME_MS) throw timeoutError(waiting, found);
      progress.report(found);
      await pause(Math.min(lengthOf(found.pause, waiting), msLeft()), found.pause.watch, waiting.signal);
    }
  } finally {
    progress.stop();
  }
}

/** The caller's `pollInterval` shortens a pause, as far as the rate limit allows. */
function lengthOf({ ms, shortestMs = 0, isCheap }: Pause, { pollIntervalMs, quietPollIntervalMs }: Waiting): number {
  return ms > 0 ? Math.max(shortestMs, Math.min(ms, pollIntervalMs, isCheap ? quietPollIntervalMs : Infinity)) : 0;
}

async function pause(ms: number, watch: Pause["watch"], signal: AbortSignal | undefined): Promise<void> {
  if (!watch || ms <= watch.everyMs) return sleep(ms, signal);
  const until = monotonicNow() + ms;
  while (monotonicNow() < until && !(await watch.shouldWake()))
    await sleep(Math.min(watch.everyMs, until - monotonicNow()), signal);
}

/** Reports each change in what the caller waits for, and gives a sign of life in between. */
class Progress {
  readonly stop: () => void;
  readonly #waiting: Waiting;
  #status: string | undefined;
  #reported: string | undefined;
  #hasHinted = false;

  constructor(waiting: Waiting) {
    const { notify, startedAt, deadline } = (this.#waiting = waiting);
    const beat = (timeoutMs: number): void =>
      notify({ type: "still-waiting", status: this.#status, waitedMs: monotonicNow() - startedAt, timeoutMs });
    this.stop = deadline === undefined ? (): void => undefined : startHeartbeat(() => beat(deadline - startedAt));
  }

  report({ status, progress, holders, pause: { ms }, selfDeadlockHint, onChange }: Blocked): void {
    this.#status = status;
    if (selfDeadlockHint && !this.#hasHinted) {
      this.#hasHinted = true;
      this.#waiting.log.warn(selfDeadlockHint);
    }
    const news = (progress ?? status) + holders.map(({ id }) => id).join();
    if (ms <= 0 || news === this.#reported) return;
    this.#reported = news;
    this.#waiting.notify({ type: "waiting", status, progress });
    onChange?.();
  }
}

/** `LOCK_TIMEOUT`, or `LOCK_HELD` where the caller asked for no wait. */
function timeoutError(
  { key, deadline, startedAt }: Waiting,
  { status, holders, selfDeadlockHint }: Blocked,
): LockError {
  const gaveUp = deadline === undefined ? "" : ` Gave up after ${formatDuration(Math.round(deadline - startedAt))}.`;
  const allow = (name: string): string => `Allow a ${gaveUp && "longer "}wait with ${name}, or try again later.`;
  const wording: Wording = (words) =>
    `${status}.${gaveUp}${selfDeadlockHint ? ` ${selfDeadlockHint(words)}` : words.advice("wait", allow)}`;
  return wordedError(deadline === undefined ? "LOCK_HELD" : "LOCK_TIMEOUT", wording, { key, holders });
}
