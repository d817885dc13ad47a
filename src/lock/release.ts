// Ending holds on a key, by id, by owner or by force.
import { whoIs } from "../ci/caller.js";
import type { Ledgers } from "../engine/commit/ledgers.js";
import { removeAfterRelease } from "../engine/commit/removal.js";
import type { ReleaseOptions } from "../engine/hold/options.js";
import { releaseMatching } from "../engine/hold/release-matching.js";
import { releaseById } from "../engine/hold/release.js";
import { holderOf } from "../engine/record/holds.js";
import { isReadable } from "../engine/record/kind.js";
import type { Hold } from "../engine/record/state.js";
import { describeHolders } from "../support/holder.js";
import { monotonicNow, sleep } from "../support/time.js";
import type { Key } from "./acquire.js";
import type { ReleaseTarget } from "./options.js";
import type { LockState } from "./record.js";
import { forceOut, unlock, unlockById } from "./rules.js";

/** Returns whether it ended a hold. */
export async function releaseKey(
  key: Key,
  target: ReleaseTarget,
  options: ReleaseOptions,
  askedAt?: number,
): Promise<boolean> {
  const by = whoIs(key.connection.caller, options.message);
  const operation = key.writeOperation({ signal: options.signal });
  if ("id" in target) {
    const hasLanded = key.shows(target.id);
    const hasEnded = await releaseById(key, target.id, unlockById(target.id), by, operation);
    // In version 1.0, the write that creates a branch can carry a hold. If such a write is still on its way, removing
    // the branch would let it land.
    if (options.removeKey && (hasLanded || hasEnded)) await removeAfterRelease(key, operation);
    return hasEnded;
  }
  const force = "force" in target;
  const select = ({ holders }: LockState): Hold[] => holders.filter(({ owner }) => force || owner === target.owner);
  const ended = await releaseMatching(
    key,
    select,
    (state, holds) => (force ? forceOut : unlock)(state, holds, by),
    operation,
    { force, askedAt },
  );
  if (force && ended.length > 0) {
    // A record that cannot be read names nobody.
    const whom = describeHolders(ended.filter(({ actor }) => actor).map(holderOf));
    operation.log.info(`Unlocked "${key.name}" by force${whom && `, which put out ${whom}`}.`);
  }
  if (options.removeKey) await removeAfterRelease(key, operation);
  return ended.length > 0;
}

/**
 * Ends an owner's holds on every key, and returns those keys. A listing may be stale, so it is repeated once no read
 * can lag any more.
 */
export async function releaseOwner(
  keys: Ledgers<LockState>,
  owner: string,
  options: ReleaseOptions,
): Promise<string[]> {
  const { store, log } = keys.connection;
  const askedAt = monotonicNow();
  const freed = new Set<string>();
  for (let isPastLag = false; !isPastLag;) {
    isPastLag = monotonicNow() - askedAt >= store.lagMs;
    for (const { ledger, head } of await keys.all({
      key: undefined,
      log,
      signal: options.signal,
      outlastsLimits: true,
    })) {
      const record = ledger.recordOf(head);
      const isOwned = isReadable(record) && record.state.holders.some((hold) => hold.owner === owner);
      if (isOwned && !freed.has(ledger.name) && (await releaseKey(ledger, { owner }, options, askedAt)))
        freed.add(ledger.name);
    }
    if (!isPastLag) await sleep(askedAt + store.lagMs - monotonicNow(), options.signal);
  }
  return [...freed];
}
