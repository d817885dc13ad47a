// Clients that contend for keys with every option, and note what they were told.
import { jsonOf, lockActionMessage } from "../support/repository.js";
import { FAULTY_MS } from "./faults.js";
import { isExplainedByFaults, type Client, type World } from "./world.js";

/** A time during which a client took itself for a holder. */
export interface Belief {
  client: Client;
  key: string;
  id?: string;
  fencingToken?: number;
  options;
  from: number;
  to?: number;
}

/** One call that asked for keys. Its message, which no other call has, is how the log knows it. */
export interface Call {
  client: Client;
  options;
  startedAt: number;
  endedAt?: number;
  error?;
}

export interface LockRun {
  keys: string[];
  beliefs: Belief[];
  calls: Call[];
  /** Holds that a release by id reported as not found, and when it did. */
  missed: { key: string; id: string; at: number }[];
}

/** The one documented gap: a write that creates a branch lands after its call has ended, and that branch has come and gone. */
export function lateCreations({ repo: { moves } }: World, { calls }: LockRun) {
  return moves.filter(({ branch, from, to, at }) => {
    const call = !from && branch !== "main" && calls.find(({ options }) => options.message === jsonOf(to).message);
    return (
      call &&
      at > call.endedAt &&
      moves.some((move) => move.branch === branch && !move.to && move.at >= call.startedAt && move.at <= at)
    );
  });
}

export async function runLockClients(world: World): Promise<LockRun> {
  const { random, weather, repo } = world;
  const run: LockRun = { keys: random.pick([["a"], ["a"], ["a", "b"]]), beliefs: [], calls: [], missed: [] };
  const style = random.pick(["mutex", "mutex", "semaphore", "readers", "reentrant", "ordinal"]);
  for (const key of run.keys)
    if (random.chance(0.5)) repo.append(`lock__${key}`, lockActionMessage("unlock"), repo.now() - 60_000);

  const spread = random.pick([0, 2000, 15_000]);
  const actors = Array.from({ length: random.between(2, 5) }, () =>
    world.spawn((client) => contend(world, client, run, style), { delayMs: random.between(0, spread) }),
  );
  const background = (body) => actors.push(world.spawn(body, { isMortal: false, delayMs: random.between(0, 15_000) }));
  if (weather.lockAction) background((client) => actAsLockAction(world, client, run));
  if (weather.removals) background((client) => client.insist(() => client.locks().prune({ idleFor: 0 })));
  if (weather.forcing)
    background((client) => client.insist(() => client.locks().release(random.pick(run.keys), { force: true })));
  await Promise.all(actors);
  return run;
}

function drawOptions(world: World, client: Client, style: string, serial: number) {
  const { random, weather } = world;
  // A killed client's hold must end by itself, or nobody could be expected to finish.
  const endings = [{ ttl: random.between(5000, 20_000) }, { heldUntil: "job" }, { heldUntil: "job", ttl: "30s" }];
  if (world.seed % 2) endings.push({ heldUntil: "run" });
  if (!weather.kills) endings.push({ heldUntil: "released" });
  return {
    message: `call ${serial}`,
    wait: random.pick([0, random.between(1, 20_000), "1h", "1h", "1h"]),
    signal: client.signal(),
    ...random.pick(endings),
    ...(random.chance(0.2) && { priority: random.between(-1, 2) }),
    ...(random.chance(0.1) && { pollInterval: random.between(500, 3000) }),
    ...(random.chance(0.3) && { owner: client.name }),
    ...(style === "semaphore" && { maxHolders: 2 }),
    ...(style === "readers" && { shared: random.chance(0.6) }),
    ...(style === "reentrant" && { owner: random.pick(["x", "y"]), reentrant: random.chance(0.7) }),
    ...(style === "ordinal" && { ordinal: random.between(1, 4) }),
  };
}

async function contend(world: World, client: Client, run: LockRun, style: string) {
  const { random, clock } = world;
  const locks = client.locks();
  for (let round = random.between(1, 2); round > 0; round--) {
    const options = drawOptions(world, client, style, run.calls.length);
    const call: Call = { client, options, startedAt: clock.now };
    run.calls.push(call);
    const way = random.pick(["acquire", "acquire", "withLock", "withLock", "acquireAll", "acquireAny"]);
    const keys = way.startsWith("acquireA") ? run.keys.toSorted(() => random.next() - 0.5) : [random.pick(run.keys)];
    client.note(`${way} ${keys} ${JSON.stringify(options)}`);

    let held = [];
    const work = async (taken) => {
      held = taken;
      call.endedAt = clock.now;
      await believe(world, client, run, taken, options);
    };
    try {
      if (way === "withLock") await locks.withLock(keys[0], options, (lock) => work([lock]));
      else if (way === "acquireAll") await work((await locks.acquireAll(keys, options)).locks);
      else await work([await (way === "acquire" ? locks.acquire(keys[0], options) : locks.acquireAny(keys, options))]);
      if (way === "withLock") continue;
    } catch (error) {
      client.note(`failed: ${error.code ?? error}`);
      world.count(error.code ?? "aborts");
      const mayTimeOut =
        (options.wait !== "1h" || lateCreations(world, run).length > 0) &&
        ["LOCK_HELD", "LOCK_TIMEOUT"].includes(error.code);
      // On a slow network, a few lost races use up a ttl of a few seconds.
      const isLost = error.code === "LOCK_LOST" && (!world.weather.isCalm || options.ttl < 10_000);
      if (
        !mayTimeOut &&
        !isLost &&
        error.code !== "SUPERSEDED" &&
        (world.weather.isCalm || !isExplainedByFaults(error))
      )
        throw error;
      if (held.length === 0) {
        // What a user is told to do. A call on several keys logs the ids that its one error has no room for.
        const unknown = error.code === "OUTCOME_UNKNOWN" ? [error, ...client.unknown.splice(0)] : [];
        for (const { key, id } of unknown) await client.insist(() => client.locks().release(key, { id }));
        Object.assign(call, { error, endedAt: clock.now });
      }
    }
    for (const lock of held) await release(world, client, run, lock, way !== "withLock");
  }
}

async function believe(world: World, client: Client, run: LockRun, locks, options) {
  const { random, clock } = world;
  const beliefs = locks.map((lock) => {
    const { key, id, fencingToken, signal } = lock;
    const belief: Belief = {
      client,
      key,
      id,
      fencingToken,
      options,
      from: clock.now,
      to: signal.aborted ? clock.now : undefined,
    };
    signal.addEventListener("abort", () => (belief.to ??= clock.now));
    client.note(`holds ${key} as ${id}`);
    world.count("holds");
    return belief;
  });
  run.beliefs.push(...beliefs);
  await clock.sleep(random.pick([0, 300, 2000, random.between(0, 12_000)]));
  if (random.chance(0.2)) {
    await locks[0].renew().catch((error) => {
      if (error.code !== "LOCK_LOST" && !isExplainedByFaults(error))
        world.violations.push(`renew threw ${error.stack}`);
    });
    await clock.sleep(random.between(0, 3000));
  }
  for (const belief of beliefs) belief.to ??= clock.now;
}

/** By the handle, or by the id from a process that has seen nothing, and whose reads may lag. */
async function release(world: World, client: Client, run: LockRun, lock, isFirstTry: boolean) {
  const { key, id } = lock;
  const way = world.random.pick(["handle", "handle", "id", "remove"]);
  const removeKey = way === "remove" && world.weather.removals;
  let tries = 0;
  const hasEnded = await client.insist(() =>
    ++tries && way === "id" ? client.locks().release(key, { id }) : lock.release({ removeKey }),
  );
  client.note(`released ${key} by ${way}: ${hasEnded}`);
  if (!hasEnded && isFirstTry && tries === 1) run.missed.push({ key, id, at: world.clock.now });
  // A hold that has ended is not ended again, whoever holds the key by then.
  if (world.random.chance(0.2)) {
    await world.clock.sleep(world.random.between(0, 2000));
    const again = await client.insist(() => client.locks().release(key, { id }));
    world.expect(!again, () => `${client.name} ended a hold by releasing ${id} twice`);
  }
}

/** Reads the head, commits on it and fast-forwards, with no line and no ids. Its unlock gives up if the head moves. */
async function actAsLockAction(world: World, client: Client, run: LockRun) {
  const { random, clock, repo } = world;
  const key = random.pick(run.keys);
  const branch = `lock__${key}`;
  const swap = async (from: "lock" | "unlock", to: "lock" | "unlock") => {
    const head = repo.heads.get(branch);
    if ((head ? jsonOf(head).state : "unlock") !== from) return false;
    await clock.sleep(random.between(50, 400));
    if (repo.heads.get(branch) !== head) return false;
    // With remove_key_when_unlock, it deletes the branch in place of an unlock.
    if (to === "unlock" && world.weather.removals) return !repo.move(branch, undefined);
    return repo.append(branch, lockActionMessage(to, { runId: 7 }));
  };
  while (!(await swap("unlock", "lock"))) {
    if (clock.elapsed > FAULTY_MS) return;
    await clock.sleep(1000);
  }
  const belief: Belief = { client, key, options: {}, from: clock.now };
  run.beliefs.push(belief);
  world.count("lock-action holds");
  await clock.sleep(random.between(0, 8000));
  belief.to = clock.now;
  // After a forced release the key may be another's, which lock-action would free. That is its fault, not ours.
  if (world.weather.forcing && jsonOf(repo.heads.get(branch) ?? { message: "\n{}" }).actor !== "lee") return;
  const hasUnlocked = await swap("lock", "unlock");
  world.expect(hasUnlocked || world.weather.forcing, () => `a write on ${key} made lock-action give up its unlock`);
}
