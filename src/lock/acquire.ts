// Taking one key, any of several, or all of several.
import * as v from "valibot";
import { whoIs } from "../ci/caller.js";
import type { Connection } from "../engine/commit/connection.js";
import type { Ledger } from "../engine/commit/ledger.js";
import { Ledgers } from "../engine/commit/ledgers.js";
import { KEY_PREFIX } from "../engine/connect.js";
import { acquire, Acquisition, type AcquisitionOptions } from "../engine/hold/acquisition.js";
import { guard } from "../engine/hold/guard.js";
import type { Lease, Lock } from "../engine/hold/lease.js";
import { bindingOf, scoped } from "../engine/hold/options.js";
import { acquireFromPool } from "../engine/hold/pool.js";
import { poolNameOf } from "../engine/wait/pool-line.js";
import { beginWaiting, type Waiting } from "../engine/wait/waiting.js";
import { newId } from "../support/id.js";
import * as input from "../support/input.js";
import { compareText, settleAll } from "../support/objects.js";
import { parseAcquireOptions, type AcquireSettings } from "./options.js";
import type { LockState } from "./record.js";
import { claimOf, LOCK } from "./rules.js";

export type Key = Ledger<LockState>;
export type Keys = [Key, ...Key[]];

const KeyList = v.pipe(v.array(v.unknown(), "an array of keys"), v.nonEmpty("at least one key"));

export function keysOf(connection: Connection, kind = LOCK): Ledgers<LockState> {
  return new Ledgers(connection, kind, connection.keyPrefix ?? KEY_PREFIX);
}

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
    // Default values are left out of the record.
    shared: shared || undefined,
    maxHolders: maxHolders > 1 ? maxHolders : undefined,
    until: bindingOf(key.connection, settings, key.name),
  };
  const claim = claimOf(key.name, hold, { ttlMs: ttl, priority: priority || undefined, reentrant, ordinal });
  return new Acquisition(key, claim, waiting, { ...settings, pool });
}

/** Takes the first of the keys that can be had. `begun` is for a caller whose wait has already started. */
export async function acquireAny(
  keys: Keys,
  settings: AcquireSettings,
  begun = waitingOf(keys, settings),
): Promise<Lease<LockState>> {
  const waiting = { ...begun, key: keys[0].name };
  const pool = keys.length > 1 ? { name: poolNameOf(keys.map(({ name }) => name)), size: keys.length } : undefined;
  const acquisitions = keys.map((key) => acquisitionOf(key, settings, waiting, pool));
  const [only] = acquisitions;
  return pool === undefined && only
    ? ((await acquire(only)) as Lease<LockState>)
    : acquireFromPool(acquisitions, waiting);
}

/** Takes the keys one by one, in an order that all callers share, which rules out deadlock. */
export async function acquireAll(keys: Keys, settings: AcquireSettings): Promise<Lease<LockState>[]> {
  const waiting = waitingOf(keys, settings);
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
    await settleAll([...leases.values()], (lease) => lease.abandon(error, settings.signal));
    throw error;
  } finally {
    done.abort();
  }
}

/** Runs `work` under holds that are kept alive, and released however it ends. */
export async function withHolds<T>(
  keys: Keys,
  isAll: boolean,
  given: unknown,
  work: (locks: [Lock, ...Lock[]]) => T | Promise<T>,
): Promise<T> {
  const [{ connection, name }] = keys;
  const settings = scoped(connection, parseAcquireOptions(given, name, connection.log));
  const leases = isAll ? await acquireAll(keys, settings) : [await acquireAny(keys, settings)];
  const guarded = leases.reduce(
    (inner, lease) => () => guard(lease, inner),
    () => work(leases as [Lease<LockState>]),
  );
  return guarded();
}

/** The distinct keys of a list, which must not be empty. */
export function parseKeys(keys: Ledgers<LockState>, given: unknown): Keys {
  return [...new Set(input.parseInput(KeyList, given, "The keys").map((name) => keys.get(name)))] as Keys;
}

function waitingOf([{ name, connection }]: Keys, settings: AcquireSettings): Waiting {
  return beginWaiting(name, connection, settings);
}
