// `createLocks`, the public interface for keys. Each method validates its arguments, and calls the layer that does the
// work.
import * as v from "valibot";
import type { Connection } from "./engine/commit/connection.js";
import { Ledgers, type Listed } from "./engine/commit/ledgers.js";
import { namesUnder } from "./engine/commit/names.js";
import { prune } from "./engine/commit/removal.js";
import { connect, type ConnectionOptions } from "./engine/connect.js";
import type { Lock } from "./engine/hold/lease.js";
import { warnIfIdWasLost } from "./engine/hold/loss.js";
import {
  parseHoldOptions,
  pruneEntries,
  releaseEntries,
  ttlSchema,
  type ReleaseOptions,
} from "./engine/hold/options.js";
import { notedFor, releaseNoted } from "./engine/hold/post-step.js";
import type { State } from "./engine/record/state.js";
import { beginWaiting, waitEntries, type WaitOptions } from "./engine/wait/waiting.js";
import { readAudit, type Audit, type AuditOptions } from "./history/audit.js";
import { mayConcern, type Source } from "./history/commits.js";
import { readHistory, type HistoryEntry, type HistoryOptions } from "./history/entries.js";
import { readStanding, type Standing } from "./history/standing.js";
import { acquireAll, acquireAny, keysOf, parseKeys, withHolds } from "./lock/acquire.js";
import { assertHeld, renewById } from "./lock/by-id.js";
import * as inspect from "./lock/inspect.js";
import { parseAcquireOptions, parseReleaseTarget, type AcquireOptions, type ReleaseTarget } from "./lock/options.js";
import type { LockState } from "./lock/record.js";
import { releaseKey, releaseOwner } from "./lock/release.js";
import { LOCK } from "./lock/rules.js";
import { statusOf, type LockStatus } from "./lock/status.js";
import { warnOfNamesakes } from "./recipes/namesakes.js";
import { RECIPE_OPTIONS, RECIPES, type Recipe } from "./recipes/registry.js";
import type { Duration } from "./support/duration.js";
import { isHeld, wordedError } from "./support/errors.js";
import type { Holder } from "./support/holder.js";
import * as input from "./support/input.js";
import { settleAll } from "./support/objects.js";
import type { Operation } from "./support/operation.js";
import type { Subject } from "./support/subject.js";

/** The holds of one {@link Locks.acquireAll}. */
export interface LockGroup extends AsyncDisposable {
  /** In the order in which the keys were given. */
  readonly locks: Lock[];
  /** Releases every hold, even if one release fails. Returns whether any hold was ended. */
  release(options?: ReleaseOptions): Promise<boolean>;
}

export interface PruneOptions {
  /** Deletes only records that have been free and unchanged for this long. */
  idleFor: Duration;
  dryRun?: boolean;
  /** Deletes only this key. With `all`, the queue, sequences and deploy locks of this name count too. */
  key?: string;
  /** Also deletes a key that remembers an `ordinal`, after which an older run can take it again. */
  forgetOrdinal?: boolean;
  signal?: AbortSignal;
}

/* eslint-disable @typescript-eslint/unified-signatures -- each form has its own comment */
/** The locks of one store. A failure is a {@link LockError}; an abort rejects with the signal's reason. */
export interface Locks {
  /**
   * Takes the key. After a failure nothing stays held, unless the error is `OUTCOME_UNKNOWN`, which has the id to
   * release.
   */
  acquire(key: string, options?: AcquireOptions): Promise<Lock>;
  /** Like {@link acquire}, but returns undefined instead of rejecting with `LOCK_HELD` or `LOCK_TIMEOUT`. */
  tryAcquire(key: string, options?: AcquireOptions): Promise<Lock | undefined>;
  /** Takes all the keys or none, within one `wait`. Callers cannot deadlock, in whatever order they list the keys. */
  acquireAll(keys: string[], options?: AcquireOptions): Promise<LockGroup>;
  /** Takes one key of a pool. `lock.key` says which. */
  acquireAny(keys: string[], options?: AcquireOptions): Promise<Lock>;
  /**
   * Holds the key while `work` runs, and renews its `ttl` meanwhile. If you give neither `heldUntil` nor `ttl`, the
   * hold ends with the job in GitHub Actions. Elsewhere it gets a `ttl` of five minutes.
   *
   * Rejects with `LOCK_LOST` if the hold was lost during the work. If the callback threw too, its error is the `cause`.
   * A failed release never hides the callback's own error.
   */
  withLock<T>(key: string, work: (lock: Lock) => T | Promise<T>): Promise<T>;
  /** The same, with the options of {@link acquire}. */
  withLock<T>(key: string, options: AcquireOptions | undefined, work: (lock: Lock) => T | Promise<T>): Promise<T>;
  /**
   * Returns whether a hold was ended. A release by owner or by force ends only the holds that existed when it was
   * called.
   */
  release(key: string, options: ReleaseTarget & ReleaseOptions): Promise<boolean>;
  /**
   * Ends the owner's holds on every key, and returns those keys. On GitHub this takes ten seconds, since reads can lag
   * that long.
   */
  releaseOwner(owner: string, options?: ReleaseOptions): Promise<string[]>;
  /**
   * For an action's post step: releases the holds taken with `postUnlock: true` in this store, and returns their keys.
   */
  postUnlock(options?: ReleaseOptions): Promise<string[]>;
  /** Rejects with `NOT_HOLDER` unless `id` holds the key. */
  assertHeld(key: string, id: string): Promise<void>;
  /**
   * Extends the hold `id` to `ttl` from now, and never shortens it. Rejects with `NOT_HOLDER` if the hold has ended.
   */
  renew(key: string, id: string, options: { ttl: Duration; signal?: AbortSignal }): Promise<Holder>;
  /** A snapshot, which may be seconds old. To act on a free key, use {@link waitUntilFree}. */
  check(key: string): Promise<LockStatus>;
  /** Waits until nobody holds the key. It takes nothing, so the key may be held again at once. */
  waitUntilFree(key: string, options?: WaitOptions): Promise<LockStatus>;
  /** The status of every key, sorted by name. */
  list(): Promise<LockStatus[]>;
  /** With `all`, also every locked environment, freeze and running deployment, and every queue and sequence. */
  list(options: { all: true }): Promise<Standing[]>;
  /** For a caller whose `all` is only known at run time. */
  list(options?: { all?: boolean }): Promise<LockStatus[]>;
  /** Deletes the branches, and so the history, of keys that have been free for `idleFor`. Returns those keys. */
  prune(options: { idleFor: Duration; dryRun?: boolean; signal?: AbortSignal }): Promise<string[]>;
  /** The same, with more options. The log says which keys were kept, and why. */
  prune(options: PruneOptions & { all?: false }): Promise<string[]>;
  /** With `all`, also deploy locks that hold nothing, empty queues and sequences that are over. */
  prune(options: PruneOptions & { all: true }): Promise<(Subject & { branch: string })[]>;
  /** The key's commits, newest first, fetched as they are consumed. */
  history(key: string, options?: HistoryOptions): AsyncGenerator<HistoryEntry, void, undefined>;
  /** With `all`, the name may be left out, for every commit in the store. */
  history(
    key: string | undefined,
    options: HistoryOptions & { all: true },
  ): AsyncGenerator<HistoryEntry, void, undefined>;
  /** Who held the key, when, and how each hold ended. Without a key it covers all. */
  audit(key?: string): Promise<Audit>;
  /** The same for a span of time, or with the recipes. */
  audit(key: string | undefined, options: AuditOptions | undefined): Promise<Audit>;
}
/* eslint-enable @typescript-eslint/unified-signatures */

type Work<T> = (lock: Lock) => T | Promise<T>;

const all = v.optional(input.flag);
const spanEntries = { since: v.optional(input.date), until: v.optional(input.date), all, signal: input.signal };
const historyEntries = { ...spanEntries, limit: v.optional(input.wholeNumber(0)), actor: v.optional(input.label) };
const ownPruneEntries = { ...pruneEntries, all, key: v.optional(v.unknown()), forgetOrdinal: v.optional(input.flag) };

async function recordsOf(recipe: Recipe, connection: Connection): Promise<Ledgers<State>> {
  return new Ledgers(connection, await recipe.loadKind(connection.caller));
}

/**
 * Describes the records that `all` would add, such as `2 queues`. It reads only the names of branches, and ignores a
 * failure of the store.
 * @internal
 */
export async function describeRecipeRecords(options: ConnectionOptions, name?: string): Promise<string[]> {
  const connection = connect({ ...options, logger: {} });
  const described = RECIPES.map(async (recipe) => {
    const { kind, prefix } = await recordsOf(recipe, connection);
    const names = await namesUnder(connection, prefix, { key: name, log: connection.log });
    const count = names.filter((each) => mayConcern(kind, each, name)).length;
    return count > 0 ? [recipe.describe(count)] : [];
  });
  return (await Promise.all(described)).flat();
}

/**
 * Connects to the keys. A key's first use warns if a recipe holds something under the same name.
 * @internal
 */
export function openKeys(options: ConnectionOptions | undefined): Ledgers<LockState> {
  const connection = connect(options, RECIPE_OPTIONS);
  return keysOf({ ...connection, onFirstUse: (key, operation) => warnOfNamesakes(connection, key, operation) });
}

/**
 * For the command `check`: the locks, and a function that logs what a key's status does not show. That function uses
 * the head that `locks` has read, so call it once the status is known.
 * @internal
 */
export function createLocksWithRemarks(options: ConnectionOptions): {
  locks: Locks;
  remarkOn: (key: string) => Promise<void>;
} {
  const keys = openKeys(options);
  const { connection } = keys;
  async function remarkOn(key: string): Promise<void> {
    const ledger = keys.get(key);
    if (!ledger.branch.head)
      connection.log.info(`The key "${key}" has never been used, or its branch was removed. Check its spelling.`);
    await warnOfNamesakes(connection, key, ledger.operation());
  }
  return { locks: locksOf(keys), remarkOn };
}

/**
 * Connects to the store that keeps the keys, by default the workflow's own repository.
 *
 * Makes no request. Throws `INVALID_INPUT` if an option is wrong, or GitHub lacks a token or a repository.
 *
 * @example
 * ```ts
 * const locks = createLocks();
 * await locks.withLock("website", { wait: "10m" }, (lock) => deploy(lock.signal));
 * ```
 * @group Lock a key
 */
export function createLocks(options?: ConnectionOptions): Locks {
  return locksOf(openKeys(options));
}

function locksOf(keys: Ledgers<LockState>): Locks {
  const { connection } = keys;
  const { log } = connection;
  const anyKey = { key: undefined, log };

  async function listRecipes(operation: Operation): Promise<Listed<State>[]> {
    const listed = [];
    for (const recipe of RECIPES) listed.push(await (await recordsOf(recipe, connection)).all(operation));
    return listed.flat();
  }

  /** The records that may mention the operation's key. If the operation has no key, every record. */
  async function sourcesOf(operation: Operation, withRecipes = false): Promise<Source[]> {
    const { key } = operation;
    const own = key === undefined ? await keys.all(operation) : [{ ledger: keys.get(key) }];
    const others = withRecipes ? await listRecipes(operation) : [];
    return [...own, ...others.filter(({ ledger }) => mayConcern(ledger.kind, ledger.name, key))];
  }

  async function list(given?: unknown): Promise<LockStatus[]> {
    if (!input.parseOptions({ all }, given).all) return inspect.list(await keys.all(anyKey), anyKey);
    return readStanding([...(await keys.all(anyKey)), ...(await listRecipes(anyKey))], anyKey);
  }

  async function pruneRecords(given: unknown): Promise<(string | (Subject & { branch: string }))[]> {
    const settings = input.parseOptions(ownPruneEntries, given);
    const only = settings.key === undefined ? undefined : keys.get(settings.key).name;
    const operation = { key: only, log, signal: settings.signal, outlastsLimits: true };
    const own = settings.forgetOrdinal ? keysOf(connection, { ...LOCK, reasonToKeep: undefined }) : keys;
    const listed = [...(await own.all(operation)), ...(settings.all ? await listRecipes(operation) : [])];
    const chosen = listed.filter(
      ({ ledger: { kind, name } }) => only === undefined || only === name || only === kind.story.record(name).key,
    );
    return (await prune<State>(chosen, settings, operation)).map(({ kind, name, branch }) =>
      settings.all ? { ...kind.story.record(name), branch: branch.name } : name,
    );
  }

  const locks: Locks = {
    acquire: (key, settings) => locks.acquireAny([key], settings),

    tryAcquire: (key, settings) =>
      locks.acquire(key, settings).catch((error: unknown) => {
        if (isHeld(error)) return undefined;
        throw error;
      }),

    async acquireAny(names, given) {
      const pool = parseKeys(keys, names);
      return acquireAny(pool, parseAcquireOptions(given, pool[0].name, log));
    },

    async acquireAll(names, given) {
      const group = parseKeys(keys, names);
      const leases = await acquireAll(group, parseAcquireOptions(given, group[0].name, log));
      const release = async (releaseOptions?: ReleaseOptions): Promise<boolean> =>
        (await settleAll(leases, (lease) => lease.release(releaseOptions))).includes(true);
      return { locks: [...leases], release, [Symbol.asyncDispose]: () => release().then(() => undefined) };
    },

    async withLock<T>(name: string, second: AcquireOptions | Work<T> | undefined, third?: Work<T>): Promise<T> {
      const key = keys.get(name);
      const [given, work] = input.optionsAndCallback<Work<T>>(second, third, key.name);
      return withHolds([key], false, given, ([lock]) => work(lock));
    },

    async release(name, settings) {
      const key = keys.get(name);
      const [target, given] = parseReleaseTarget(settings, key.name);
      const hasEnded = await releaseKey(key, target, given);
      if (!hasEnded && "id" in target) await warnIfIdWasLost(key, target.id, key.operation(given.signal));
      return hasEnded;
    },

    releaseOwner: async (owner, settings) =>
      releaseOwner(
        keys,
        input.parseArgument(input.label, owner, "owner"),
        input.parseOptions(releaseEntries, settings),
      ),

    async postUnlock(given) {
      const settings = input.parseOptions(releaseEntries, given);
      const freed = await releaseNoted(notedFor(keys, settings.signal), ({ ledger, pending: { id } }) =>
        releaseKey(ledger, { id }, settings),
      );
      return freed.map(({ key }) => key);
    },

    async assertHeld(name, id) {
      const key = keys.get(name);
      return assertHeld(key, input.parseArgument(input.label, id, "id", key.name));
    },

    async renew(name, id, settings) {
      const key = keys.get(name);
      const { ttl, signal } = parseHoldOptions(log, { ttl: ttlSchema, signal: input.signal }, settings, key.name);
      return renewById(key, input.parseArgument(input.label, id, "id", key.name), ttl, signal);
    },

    async check(name) {
      const key = keys.get(name);
      return statusOf(key.name, await key.read(key.operation()));
    },

    async waitUntilFree(name, settings) {
      const key = keys.get(name);
      return inspect.waitUntilFree(
        key,
        beginWaiting(key.name, connection, input.parseOptions(waitEntries, settings, key.name)),
      );
    },

    list: list as Locks["list"],
    prune: pruneRecords as Locks["prune"],

    async *history(name: string | undefined, given?: HistoryOptions) {
      const key = name === undefined && given?.all ? undefined : keys.get(name).name;
      const settings = input.parseOptions(historyEntries, given, key);
      const operation = { key, log, signal: settings.signal };
      yield* readHistory(await sourcesOf(operation, settings.all), settings, operation);
    },

    async audit(name?: string, given?: AuditOptions) {
      const key = name === undefined ? undefined : keys.get(name).name;
      const settings = input.parseOptions(spanEntries, given, key);
      if (settings.since && settings.until && settings.since > settings.until)
        throw wordedError(
          "INVALID_INPUT",
          (words) => `${words.subject("since")} is after ${words.name("until")}, so the span is empty. Swap them.`,
          { key, option: "since" },
        );
      const operation = { key, log, signal: settings.signal };
      return readAudit(await sourcesOf(operation, settings.all), settings, operation);
    },
  };
  return locks;
}
