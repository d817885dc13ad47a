// Taking one key, any of several, or all of several.
import { whoIs } from "../ci/caller.js";
import { acquire, Acquisition, type AcquisitionOptions } from "../engine/acquisition.js";
import type { Lease } from "../engine/lease.js";
import type { Ledger } from "../engine/ledger.js";
import { bindingOf } from "../engine/options.js";
import { acquireFromPool, poolNameOf } from "../engine/pool.js";
import type { Waiting } from "../engine/waiting.js";
import { newId } from "../support/id.js";
import { compareText, settleAll } from "../support/objects.js";
import type { AcquireSettings } from "./options.js";
import type { LockState } from "./record.js";
import { claimOf } from "./rules.js";

export type Key = Ledger<LockState>;

function acquisitionOf(
  key: Key,
  settings: AcquireSettings,
  waiting: Waiting,
  pool: AcquisitionOptions["pool"],
): Acquisition<LockState> {
  const { message, owner, reentrant, ordinal, ttl, maxHolders, shared, priority } = settings;
  const hold = {
    id: newId(),
    ...whoIs(key.connection.caller, message),
    owner,
    // A default is not stored.
    shared: shared || undefined,
    maxHolders: maxHolders > 1 ? maxHolders : undefined,
    until: bindingOf(key.connection, settings, key.name),
  };
  const claim = claimOf(key.name, hold, { ttlMs: ttl, priority: priority || undefined, reentrant, ordinal });
  return new Acquisition(key, claim, waiting, { ...settings, pool });
}

/** Takes the first of the keys that can be had. */
export async function acquireAny(keys: Key[], settings: AcquireSettings, begun: Waiting): Promise<Lease<LockState>> {
  const waiting = { ...begun, key: keys[0]?.name };
  const pool = keys.length > 1 ? { name: poolNameOf(keys.map(({ name }) => name)), size: keys.length } : undefined;
  const acquisitions = keys.map((key) => acquisitionOf(key, settings, waiting, pool));
  const [only] = acquisitions;
  return pool === undefined && only
    ? ((await acquire(only)) as Lease<LockState>)
    : acquireFromPool(acquisitions, waiting);
}

/** Takes the keys one by one, in an order that all callers share, which rules out deadlock. */
export async function acquireAll(
  keys: Key[],
  settings: AcquireSettings,
  waiting: Waiting,
): Promise<Lease<LockState>[]> {
  const leases = new Map<Key, Lease<LockState>>();
  const done = new AbortController();
  try {
    for (const key of keys.toSorted((a, b) => compareText(a.branch.name, b.branch.name))) {
      const lease = await acquireAny([key], settings, waiting);
      leases.set(key, lease);
      void lease.keepAlive(done.signal);
    }
    for (const lease of leases.values()) lease.signal.throwIfAborted();
    return keys.flatMap((key) => leases.get(key) ?? []);
  } catch (error) {
    await settleAll([...leases.values()], (lease) => lease.abandon(error));
    throw error;
  } finally {
    done.abort();
  }
}
