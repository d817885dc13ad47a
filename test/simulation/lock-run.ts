// Clients that contend for keys with every option.
import { READ_ONLY } from "../helpers/github.js";
import { lockActionMessage } from "../helpers/repository.js";
import type { Client } from "./client.js";
import { actAsLockAction } from "./lock-action.js";
import { checkLocks } from "./lock-checks.js";
import {
  beginCall,
  believe,
  drawWait,
  failCall,
  mayHaveLost,
  mayHaveLostRaces,
  sweep,
  type Belief,
  type Call,
} from "./observed.js";
import { heldAt, logOf } from "./log.js";
import { marginOf, type Work } from "./work.js";
import type { World } from "./world.js";

export interface LockRun {
  keys: string[];
  style: string;
  beliefs: Belief[];
  /** Holds that a release by id reported as not found, and when it did. */
  missed: { key: string; id: string; at: number }[];
  /** When a failed call's caller had released the ids that it was told to. */
  settledAt: Map<Call, number>;
  /** The work whose `withLock` reported success. */
  succeeded: (Work & { key: string; returnedAt: number })[];
}

const OWNERS = ["x", "y"];

export async function runLocks(world: World) {
  const { random, weather, repo, clock } = world;
  const style = random.pick(["mutex", "mutex", "pool", "semaphore", "readers", "reentrant", "ordinal", "mixed"]);
  const keys = style === "pool" ? random.pick(["ab", "ab", "abc"]) : random.pick(["a", "a", "ab"]);
  const run: LockRun = { keys: [...keys], style, beliefs: [], missed: [], settledAt: new Map(), succeeded: [] };
  for (const key of run.keys)
    if (random.chance(0.5)) repo.append(`lock__${key}`, lockActionMessage("unlock"), repo.now() - 60_000);

  const spread = random.pick([0, 2000, 15_000]);
  const job = async () => {
    const body = (client: Client) => contend(client, run);
    const first = await world.spawn(body, { delayMs: world.drawArrivalMs(spread) });
    if (!random.chance(first.isKilled ? 0.6 : 0.1) || first.mayOutlastAttempt) return;
    await clock.sleep(random.between(3001, 6000), null);
    await world.spawn(body, { runId: first.context.runId });
  };
  const actors = Array.from({ length: random.between(2, 5) + (style === "pool" ? 2 : 0) }, job);
  const background = (body) => actors.push(world.spawn(body, { isMortal: false, delayMs: random.between(0, 15_000) }));
  if (weather.lockAction) background((client) => actAsLockAction(client, run));
  if (weather.removals) background((client) => client.insist(() => client.locks().prune({ idleFor: 0 })));
  if (weather.sweeps) for (let left = random.between(1, 2); left > 0; left--) background((each) => clear(each, run));
  if (random.chance(0.1)) background((client) => watch(client, run));
  await Promise.all(actors);
  await checkLocks(world, run);
  checkSuccesses(world, run);
}

/** `withLock` succeeds only if the hold lasted as long as the work, or it could not find out. */
function checkSuccesses(world: World, { succeeded }: LockRun) {
  for (const work of succeeded) {
    const log = logOf(world, `lock__${work.key}`);
    // If the history cannot be read, a ttl that has passed by the release is taken for the cause.
    const { expiresAt } = log.flatMap(({ holders }) => holders).findLast(({ id }) => id === work.id);
    const isInDoubt = work.client.couldNotCheck || (world.weather.hasFaults && expiresAt - 5000 < work.returnedAt);
    world.expect(
      isInDoubt || marginOf(work, log) >= 0,
      () => `${work.client.name} was told of a success under a lost hold`,
    );
  }
}

function drawOptions(client: Client, style: string, postUnlock: boolean) {
  const { random, weather, calls } = client.world;
  // A killed client's hold must end by itself or in a post step, or nobody could be expected to finish.
  const endings = [{ ttl: client.world.drawTtlMs() }, { heldUntil: "job" }, { heldUntil: "job", ttl: 30_000 }];
  if (!weather.jobsShareARun) endings.push({ heldUntil: "run" });
  if (!weather.kills || postUnlock) endings.push({ heldUntil: "released" });
  const mode = style === "mixed" ? random.pick(["mutex", "semaphore", "readers", "reentrant"]) : style;
  return {
    message: `call ${calls.length}`,
    wait: drawWait(client.world),
    signal: client.signal(),
    ...random.pick(endings),
    ...(postUnlock && { postUnlock }),
    ...(random.chance(0.2) && { priority: random.between(-1, 2) }),
    ...(random.chance(0.1) && { pollInterval: random.between(500, 3000) }),
    ...(random.chance(0.5) && { owner: random.pick(OWNERS) }),
    ...(mode === "semaphore" && { maxHolders: 2 }),
    ...(mode === "readers" && { shared: random.chance(0.6) }),
    ...(mode === "reentrant" && { owner: random.pick(OWNERS), reentrant: random.chance(0.7) }),
    ...(mode === "ordinal" && { ordinal: random.between(1, 4) }),
  };
}

async function contend(client: Client, run: LockRun) {
  const { random, weather } = client.world;
  client.forgetSomeContext();
  if (random.chance(0.15)) {
    const locks = client.asAction(
      (step) => step.locks(),
      (post) => post.postUnlock({ removeKey: weather.removals }),
    );
    return takeTurn(client, locks, run, true);
  }
  const locks = client.locks();
  const turn = () => takeTurn(client, locks, run, false);
  const plan = random.pick(["once", "once", "twice", "twice", "at once"]);
  if (plan === "at once") client.world.count("concurrent calls");
  await Promise.all([turn(), plan === "at once" && turn()]);
  if (plan === "twice") await turn();
}

async function takeTurn(client: Client, locks, run: LockRun, postUnlock: boolean) {
  const { world } = client;
  const { random, clock } = world;
  const options = drawOptions(client, run.style, postUnlock);
  const ways = ["acquire", "acquireAll", "acquireAny", ...(postUnlock ? [] : ["acquire", "withLock", "withLock"])];
  const way = run.style === "pool" && random.chance(0.85) ? "acquireAny" : random.pick(ways);
  const keys = way.startsWith("acquireA") ? run.keys.toSorted(() => random.next() - 0.5) : [random.pick(run.keys)];
  const line = keys.length === 1 ? "key" : way === "acquireAny" ? "pool" : "group";
  const call = beginCall(client, `${line} ${keys.toSorted()}`, options);

  let held = [];
  const work = (taken) => {
    [held, call.endedAt] = [taken, clock.now];
    return hold(client, run, taken, options);
  };
  try {
    if (way === "withLock") {
      const done = await locks.withLock(keys[0], options, async (lock) => {
        await work([lock]);
        return { client, key: lock.key, id: lock.id, endedAt: clock.now };
      });
      if (client.isToday) run.succeeded.push({ ...done, returnedAt: clock.now });
    } else if (way === "acquireAll") await work((await locks.acquireAll(keys, options)).locks);
    else await work([await (way === "acquire" ? locks.acquire(keys[0], options) : locks.acquireAny(keys, options))]);
    if (postUnlock || (way === "withLock" && !world.weather.hasFaults)) return;
  } catch (error) {
    const isMismatch = run.style === "mixed" && /held with "?maxHolders/.test(error.message);
    failCall(call, error, "SUPERSEDED", ...(isMismatch ? ["INVALID_INPUT"] : []));
    if (error.code === "OUTCOME_UNKNOWN" && held.length === 0) {
      run.settledAt.set(call, Infinity);
      // What a user is told to do. A call on several keys logs the ids that its one error has no room for.
      for (const { key, id } of [error, ...client.unknown])
        await client.insist(() => client.locks().release(key, { id }));
      run.settledAt.set(call, clock.now);
    }
  }
  for (const lock of held) await release(client, run, lock, way !== "withLock");
}

async function hold(client: Client, run: LockRun, locks, options) {
  const { world } = client;
  const { random, clock } = world;
  const beliefs = locks.map((lock) => believe(client, lock, options));
  run.beliefs.push(...beliefs);
  world.count("holds", locks.length);
  await clock.sleep(world.drawWorkMs());
  if (random.chance(0.2)) {
    // Only `withLock` renews by itself.
    const hasLapsed = locks[0].signal.aborted;
    // The ttl counts from the hold's last write. For a group's first key, that can be well before the call returned.
    const { expiresAt } =
      heldAt(logOf(world, `lock__${locks[0].key}`), clock.now).find(({ id }) => id === locks[0].id) ?? {};
    const ttlStartedAt = Math.min(beliefs[0].from, expiresAt - options.ttl || Infinity);
    await locks[0].renew().catch((error) => {
      const isRaced = mayHaveLostRaces({ client, options, startedAt: beliefs[0].from });
      const mayHaveLapsed = hasLapsed || isRaced || clock.now - ttlStartedAt > options.ttl / 2;
      if (error.code === "LOCK_LOST" ? !mayHaveLapsed && !mayHaveLost(world) : !client.explains(error))
        world.violations.push(`renew threw ${error.stack}`);
    });
    await clock.sleep(random.between(0, 3000));
  }
  for (const belief of beliefs) belief.to ??= clock.now;
}

/** By the handle, or by the id from a process that has seen nothing, and whose reads may lag. */
async function release(client: Client, run: LockRun, lock, isFirstTry: boolean) {
  const { world } = client;
  const { key, id } = lock;
  const isById = world.random.chance(0.25);
  const removeKey = world.weather.removals && world.random.chance(0.7);
  let tries = 0;
  const hasEnded = await client.insist(() =>
    ++tries && isById ? client.locks().release(key, { id, removeKey }) : lock.release({ removeKey }),
  );
  client.note(`released ${key} ${isById ? "by id" : "by its handle"}: ${hasEnded}`);
  if (!hasEnded && isFirstTry && tries === 1) run.missed.push({ key, id, at: world.clock.now });
  // A hold that has ended is not ended again, whoever holds the key by then.
  if (world.random.chance(0.2)) {
    await world.clock.sleep(world.random.between(0, 2000));
    const again = await client.insist(() => client.locks().release(key, { id }));
    world.expect(!again, () => `${client.name} ended a hold by releasing ${id} twice`);
  }
}

/** Releases by force, or by owner on one key or on all. */
function clear(client: Client, run: LockRun) {
  const { random } = client.world;
  const [key, owner] = [random.pick(run.keys), random.pick(OWNERS)];
  const way = random.pick(["force", "force", "owner", "everywhere"]);
  const means = (held, branch) =>
    (way === "everywhere" || branch === `lock__${key}`) && (way === "force" || held.owner === owner);
  return sweep(client, means, (token) =>
    way === "everywhere"
      ? client.locks(token).releaseOwner(owner)
      : client.locks(token).release(key, way === "force" ? { force: true } : { owner }),
  );
}

/** Waits for a key to be free, at times with a token that may not write. */
async function watch(client: Client, run: LockRun) {
  const { world } = client;
  const [key, wait, isReadOnly] = [world.random.pick(run.keys), drawWait(world), world.random.chance(0.5)];
  const call = beginCall(client, `free ${key}`, { wait, isReadOnly });
  try {
    await client.locks(isReadOnly ? READ_ONLY : undefined).waitUntilFree(key, { wait });
    call.endedAt = world.clock.now;
  } catch (error) {
    failCall(call, error);
  }
}
