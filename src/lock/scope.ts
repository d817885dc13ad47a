import { LockError } from "../support/errors.js";
import { messageOf } from "../support/text.js";
import type { Log } from "../support/logger.js";
import type { Handle } from "./handle.js";

/** Runs `work` while the hold is kept alive, and releases it however `work` ends. */
export async function whileHeld<T>(handle: Handle, log: Log, work: () => T | Promise<T>): Promise<T> {
  const done = new AbortController();
  void handle.keepAlive(done.signal);
  let result: T;
  try {
    result = await work();
  } catch (error) {
    done.abort();
    await releaseQuietly(handle, log);
    throw error;
  }
  done.abort();

  const wasReleasedEarly = handle.isLeaving;
  if (handle.signal.aborted) {
    await releaseQuietly(handle, log);
    throw handle.signal.reason;
  }
  if ((await handle.release()) || wasReleasedEarly) return result;
  const message = `The hold on "${handle.key}" ended before the work did, so another may have held the key meanwhile. Check what the work changed.`;
  throw new LockError("LOCK_LOST", message, { key: handle.key });
}

/** For when there is a more important error to report. */
async function releaseQuietly(handle: Handle, log: Log): Promise<void> {
  try {
    await handle.release();
  } catch (error) {
    log.warn(`Could not release "${handle.key}" (id ${handle.id}). ${messageOf(error)}`);
  }
}
