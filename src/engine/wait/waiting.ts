// The one waiting loop: look, report, pause, and look again.
import * as v from "valibot";
import { formatDuration, type Duration } from "../../support/duration.js";
import { LockError, wordedError } from "../../support/errors.js";
import type { Holder } from "../../support/holder.js";
import * as input from "../../support/input.js";
import type { Log } from "../../support/logger.js";
import { OVERTIME_MS, type Operation } from "../../support/operation.js";
import { HOUR, monotonicNow, sleep } from "../../support/time.js";
import type { Wording } from "../../support/wording.js";
import { startHeartbeat } from "./heartbeat.js";
import { WATCH_MS } from "./pauses.js";

/** Even a call that does not wait takes a hold anew that has slipped from it, so many times. */
const SLIPS = 2;

/** Options of a method whose whole job is to wait. */
export interface WaitOptions {
  /** The longest wait, after which it rejects with `LOCK_TIMEOUT`. The default is an hour. */
  wait?: Duration;
  signal?: AbortSignal;
  /** The longest pause between looks. */
  pollInterval?: Duration;
}

/** @internal */
export const waitEntries = {
  wait: v.optional(input.pause(), HOUR),
  signal: input.signal,
  pollInterval: v.optional(input.pause(1), Infinity),
};

/** @internal */
export interface Waiting extends Operation {
  /** Undefined where the call does not wait. */
  readonly deadline: number | undefined;
  readonly startedAt: number;
  readonly pollIntervalMs: number;
  /** The same, for the looks that are free: the next's, and any that follows one which found no change. */
  readonly quietPollIntervalMs: number;
  /** Whether anything has been in its way. */
  hasPaused?: boolean;
}

/** @internal */
export function beginWaiting(
  key: string | undefined,
  log: Log,
  {
    wait,
    signal,
    pollInterval,
    quietPollInterval = Infinity,
  }: { wait: number; signal?: AbortSignal | undefined; pollInterval: number; quietPollInterval?: number | undefined },
): Waiting {
  const startedAt = monotonicNow();
  return {
    key,
    log,
    signal,
    deadline: wait > 0 ? startedAt + wait : undefined,
    startedAt,
    pollIntervalMs: pollInterval,
    quietPollIntervalMs: quietPollInterval,
  };
}

/** @internal */
export interface Pause {
  ms: number;
  /** The budget allows no shorter one, whatever the caller's `pollInterval`. */
  shortestMs?: number;
  isNext?: boolean;
  /** The look before it found a new commit, if only one that is no news to this waiter. */
  hasChanged?: boolean;
  /** Ends the pause early. */
  watch?: { afterMs(leftMs: number): number; hasMoved(): Promise<boolean> };
}

/**
 * What one look found in the way.
 * @internal
 */
export interface NotYet {
  status: string;
  /** For the log, where that is not to be the status. */
  progress?: string | undefined;
  /** Says that the caller is in its own way, and what to do about it. */
  ownWay?: Wording | undefined;
  holders: Holder[];
  pause: Pause;
  /** Nothing is in the way: it took the hold, and that had ended by the time it heard. */
  hasSlipped?: boolean;
  /** Called when the progress or the holders have changed. */
  onNews?: () => void;
}

/** @internal */
export type Look<T> = { done: T } | NotYet;

/**
 * Looks until one look is done. There is a last look at the deadline, unless the one before has run on long past it.
 * @internal
 */
export async function waitFor<T>(waiting: Waiting, look: (isLast: boolean) => Promise<Look<T>>): Promise<T> {
  let status: string | undefined;
  const stopHeartbeat = startHeartbeat(waiting.log, waiting, () => status);
  try {
    return await lookUntilDone(waiting, look, (seen) => (status = `${seen.status}.`));
  } finally {
    stopHeartbeat();
  }
}

async function lookUntilDone<T>(
  waiting: Waiting,
  look: (isLast: boolean) => Promise<Look<T>>,
  onSeen: (seen: NotYet) => void,
): Promise<T> {
  let [hasWarned, slips] = [false, 0];
  const remainingMs = (): number => (waiting.deadline ?? -Infinity) - monotonicNow();
  for (let reported = ""; ;) {
    waiting.signal?.throwIfAborted();
    const isLast = remainingMs() <= 0;
    const seen = await look(isLast);
    if ("done" in seen) return seen.done;
    if (seen.hasSlipped && waiting.deadline === undefined && ++slips <= SLIPS) continue;
    if (isLast || remainingMs() < -OVERTIME_MS) throw notInTime(waiting, seen);
    onSeen(seen);
    waiting.hasPaused = true;
    if (seen.ownWay && !hasWarned) waiting.log.warn(seen.ownWay);
    hasWarned ||= seen.ownWay !== undefined;

    const { status, progress = `Waiting: ${status}`, holders, pause } = seen;
    const news = progress + holders.map(({ id }) => id).join();
    const isQuiet = pause.isNext || (!pause.hasChanged && news === reported);
    if (pause.ms > 0 && news !== reported) {
      reported = news;
      waiting.log.info(progress);
      seen.onNews?.();
    }
    const longestMs = Math.min(waiting.pollIntervalMs, isQuiet ? waiting.quietPollIntervalMs : Infinity);
    const ms = pause.ms > 0 ? Math.max(Math.min(pause.ms, longestMs), pause.shortestMs ?? 0) : 0;
    await rest(Math.min(ms, remainingMs()), pause.watch, waiting);
  }
}

async function rest(ms: number, watch: Pause["watch"], { signal }: Waiting): Promise<void> {
  if (!watch || ms <= WATCH_MS.longest) return sleep(ms, signal);
  const until = monotonicNow() + ms;
  while (monotonicNow() < until && !(await watch.hasMoved())) {
    const leftMs = until - monotonicNow();
    await sleep(Math.min(watch.afterMs(leftMs), leftMs), signal);
  }
}

/** `LOCK_TIMEOUT`, or `LOCK_HELD` where the call was not to wait. */
function notInTime({ key, deadline, startedAt }: Waiting, { status, holders, ownWay }: NotYet): LockError {
  const gaveUp = deadline === undefined ? "" : ` Gave up after ${formatDuration(Math.round(deadline - startedAt))}.`;
  const allow = (name: string): string => `Allow a ${gaveUp && "longer "}wait with ${name}, or try again later.`;
  const wording: Wording = (words) =>
    `${status}.${gaveUp}${ownWay ? ` ${ownWay(words)}` : words.advice("wait", allow)}`;
  return wordedError(deadline === undefined ? "LOCK_HELD" : "LOCK_TIMEOUT", wording, { key, holders });
}
