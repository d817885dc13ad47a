// What guarded work really did. The checks hold that against what was recorded of it.
import type { Client } from "./client.js";
import { endingOf, type Log } from "./log.js";

/** The error of work that fails. */
export const FAILED = new Error("the work failed");

export interface Work {
  client: Client;
  /** The hold that it ran under. */
  id: string;
  /** Unset if its process was killed first. Work that is cut short returns, as a graceful tool exits with 0. */
  did?: "complete" | "stop early" | "fail";
  /** Whether any of its signals had aborted by its end. */
  wasTold?: boolean;
  endedAt?: number;
}

/** Works for a while, and stops early if the hold's signal or the caller's aborts. Earlier releases took such work for done, so theirs runs on. */
export async function perform(work: Work, signals: (AbortSignal | undefined)[] = []) {
  const { world, isToday } = work.client;
  const heeded = isToday ? signals.filter(Boolean) : [];
  if (heeded.length > 1) work.client.maybeStopWork();
  const told = heeded.map((signal) => new Promise((resolve) => signal.addEventListener("abort", () => resolve(true))));
  const hasStopped = await Promise.race([world.clock.sleep(world.drawWorkMs()), ...told]);
  work.did = hasStopped ? "stop early" : isToday && world.random.chance(0.15) ? "fail" : "complete";
  work.endedAt = world.clock.now;
  const noteSignals = () => (work.wasTold = heeded.some(({ aborted }) => aborted));
  noteSignals();
  // A process that wakes from a pause may end its work before the hold's timer fires. The signal then aborts as the
  // work returns, which is before the clock's next event.
  process.nextTick(noteSignals);
  world.count(`work that did ${work.did}`);
}

export function throwIfFailed({ did }: Work) {
  if (did === "fail") throw FAILED;
}

/** For how long the work's hold outlasted it. Negative if the hold was ended, or expired, during the work. */
export function marginOf({ id, endedAt }: Work, log: Log) {
  const { expiresAt = Infinity } = log.flatMap(({ holders }) => holders).findLast((hold) => hold.id === id) ?? {};
  return Math.min(endingOf(log, id)?.at ?? Infinity, expiresAt) - endedAt;
}
