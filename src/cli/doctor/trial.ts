// The doctor locks and unlocks a scratch key in earnest, and then removes its branch.
import type { Connection } from "../../engine/commit/connection.js";
import { removeIfUnused } from "../../engine/commit/removal.js";
import type { Notify } from "../../engine/notices/notice.js";
import { acquireAny, keysOf, type Key } from "../../lock/acquire.js";
import { parseAcquireOptions } from "../../lock/options.js";
import { GitHubStore } from "../../store/github/store.js";
import { Words } from "../../support/wording.js";
import { explain, type Finding } from "./finding.js";

/** Always the same, so that where a branch cannot be removed, there is only ever one. */
export const SCRATCH_KEY = "branch-lock-doctor";
/** Shared, so that two doctors do not wait for each other. With a ttl, in case the release fails. */
const HOLD = { shared: true, ttl: "1m", wait: "10s", message: "A trial by branch-lock doctor" };

export function scratchOf(connection: Connection): Key {
  // The finding tells of the hold, so the log need not.
  const notify: Notify = (notice) => (notice.type === "acquired" ? undefined : connection.notify(notice));
  return keysOf({ ...connection, notify }).get(SCRATCH_KEY);
}

export async function tryLocking(check: string, key: Key, signal: AbortSignal): Promise<Finding> {
  const { store } = key.connection;
  const isOverRest = (): boolean => store instanceof GitHubStore && store.writesOverRest;
  const wasOverRest = isOverRest();
  try {
    const lease = await acquireAny([key], parseAcquireOptions({ ...HOLD, signal }, key.name, key.connection.log));
    await lease.release();
  } catch (error) {
    return { check, result: "failed", message: explain(error) };
  }
  return isOverRest() && !wasOverRest
    ? {
        check,
        result: "warning",
        message: "The mutation did not work, so REST took over, which takes twice the writes.",
      }
    : { check, result: "ok", message: `Locked and unlocked "${key.name}".` };
}

/** Takes no signal: it also runs after Ctrl-C. */
export async function cleanUp(key: Key): Promise<Finding> {
  const [check, { branch }, operation] = ["clean-up", key, key.operation()];
  const stays = (why: string): Finding => ({
    check,
    result: "warning",
    message: `The branch ${branch.name} stays. ${why}`,
  });
  try {
    const head = await branch.read(operation);
    if (!head) return { check, result: "ok", message: "No branch was made." };
    const reason = await removeIfUnused(key, head, operation);
    return reason === undefined
      ? { check, result: "ok", message: `Removed the branch ${branch.name}.` }
      : stays(`Run the doctor again in a minute, since ${new Words().say(reason)}.`);
  } catch (error) {
    return branch.head ? stays(explain(error)) : { check, result: "skipped", message: "The store cannot be read." };
  }
}
