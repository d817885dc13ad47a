// Deployments, sticky locks and the freeze, in one record.
import type { Client } from "./client.js";
import { checkEndings, checkExclusion, checkNothingIsLeft, checkTokens } from "./hold-checks.js";
import { endingOf, logOf, takingOf, type Log } from "./log.js";
import { beginCall, believe, drawWait, failCall, LONG_WAIT_MS, sweep, type Belief, type Call } from "./observed.js";
import { checkOrder, checkPlaces } from "./wait-checks.js";
import { FAILED, marginOf, perform, throwIfFailed, type Work } from "./work.js";
import type { World } from "./world.js";

const BRANCH = "deploy__locks";
const ENVIRONMENTS = ["x", "y"];

const deploysOf = (client: Client, token?: string) =>
  client.library.createDeployLocks({ ...client.connection(token), environments: ENVIRONMENTS });

/** Lifts an environment's lock, or without one the freeze, from a process whose read may lag. */
const lift = (client: Client, environment?: string) =>
  sweep(
    client,
    (hold) => hold.sticky && hold.environment === environment,
    (token) => (environment ? deploysOf(client, token).unlock(environment) : deploysOf(client, token).unfreeze()),
  );

const forceOut = (client: Client, environment: string) =>
  sweep(
    client,
    (hold) => hold.environment === environment,
    (token) => deploysOf(client, token).unlock(environment, { force: true }),
  );

/** Where the clocks cannot tell that its own lock came first, the release spares it and says to ask again. */
async function liftOwn(client: Client, { options }: Call, environment?: string) {
  await lift(client, environment);
  const { holders = [] } = logOf(client.world, BRANCH).at(-1) ?? {};
  if (!holders.some(({ sticky, message }) => sticky && message === options.reason)) return;
  await client.world.clock.sleep(3000);
  await lift(client, environment);
}

export async function runDeploys(world: World) {
  const { random, clock, weather } = world;
  const environments = random.pick([["x"], ENVIRONMENTS]);
  const beliefs: Belief[] = [];
  const freezes = [];
  /** By the commit that each deploys. */
  const works = new Map<string, Work>();
  const ask = (client: Client, line: string, options) =>
    beginCall(client, line, { reason: `call ${world.calls.length}`, owner: random.pick(["ann", "bob"]), ...options });

  const deploy = async (client: Client) => {
    client.forgetSomeContext();
    const environment = random.pick(environments);
    const isAction = !client.isOld && random.chance(0.25);
    const ending = isAction
      ? { heldUntil: "released" }
      : random.pick([{ ttl: world.drawTtlMs() }, { heldUntil: "job" }]);
    const sha = String(world.calls.length).padStart(40, "a");
    const call = ask(client, `environment ${environment}`, {
      ...ending,
      wait: drawWait(world),
      signal: client.signal(),
      ...(client.isToday && { sha, record: true }),
    });
    let jobStatus = "cancelled";
    const work = async (lock) => {
      call.endedAt = clock.now;
      const belief = beliefs[beliefs.push(believe(client, lock, call.options)) - 1];
      const done = works.set(sha, { client, id: lock.id }).get(sha);
      await perform(done, [lock.signal, call.options.signal]);
      belief.to ??= clock.now;
      if (!done.wasTold) jobStatus = done.did === "fail" ? "failure" : "success";
      throwIfFailed(done);
    };
    const deploys = isAction ? client.asAction(deploysOf, (post) => post.postUnlock({ jobStatus })) : deploysOf(client);
    await (
      isAction
        ? deploys.startDeployment(environment, call.options).then(work)
        : deploys.withDeployment(environment, call.options, work)
    ).catch((error) => error === FAILED || failCall(call, error));
  };

  const reserve = async (client: Client) => {
    const environment = random.pick(environments);
    const call = ask(client, `lock ${environment}`, { wait: drawWait(world), signal: client.signal() });
    try {
      await deploysOf(client).lock(environment, call.options);
      call.endedAt = clock.now;
      world.count("sticky locks");
    } catch (error) {
      failCall(call, error);
    }
    await clock.sleep(random.between(0, 8000));
    await liftOwn(client, call, environment);
  };

  const freeze = async (client: Client) => {
    const call = ask(client, "freeze", { owner: "ops", wait: random.pick([0, LONG_WAIT_MS]) });
    const { running } = await client.insist(() => deploysOf(client).freeze(call.options));
    call.endedAt = clock.now;
    world.expect(
      call.options.wait === 0 || running.length === 0,
      () => "a freeze that waited left deployments running",
    );
    freezes.push({ call, running });
    await clock.sleep(random.between(0, 10_000));
    await liftOwn(client, call);
  };

  const some = (count: number, body, isMortal = false) =>
    Array.from({ length: count }, () => world.spawn(body, { isMortal, delayMs: world.drawArrivalMs(10_000) }));
  const deployers = some(random.between(2, 5), deploy, true);
  await Promise.all([
    ...some(random.pick([0, 0, 1, 2]), reserve),
    ...some(random.pick([0, 1, 1, 2]), freeze),
    ...some(weather.sweeps ? 1 : 0, (client) => lift(client, random.pick([undefined, ...environments]))),
    ...some(weather.sweeps && !weather.hasOldClients ? 1 : 0, (client) => forceOut(client, random.pick(environments))),
  ]);
  // A lock whose outcome was not known, or that was too young for its release to mean it, is lifted at the end.
  await clock.sleep(weather.hasFaults ? 160_000 : 3000, null);
  const liftAll = async (client: Client) => {
    const standing = logOf(world, BRANCH)
      .at(-1)
      ?.holders.filter(({ sticky }) => sticky);
    for (const { environment } of standing ?? []) await lift(client, environment);
  };
  await Promise.all([world.spawn(liftAll, { isMortal: false }), ...deployers]);
  await clock.sleep(200_000, null);

  const log = logOf(world, BRANCH);
  world.count("deployments", beliefs.length);
  for (const environment of ENVIRONMENTS)
    checkExclusion(
      world,
      beliefs.filter(({ key }) => key === environment),
      log,
    );
  checkAdmissions(world, log);
  checkRecords(world, log, works);
  checkFreezes(world, log, freezes, beliefs);
  checkEndings(world, BRANCH, log);
  checkTokens(world, log);
  checkNothingIsLeft(world, log, ({ line, error, endedAt }) =>
    line === "freeze" || error?.code === "OUTCOME_UNKNOWN" ? undefined : endedAt,
  );
  checkPlaces(world, log);
  // An owner goes past those whom its own lock shuts out.
  checkOrder(world, [log], ({ holders }) => !holders.some(({ sticky }) => sticky));
  // Nothing is stuck.
  const deployAll = async (client: Client) => {
    for (const environment of environments)
      await client.insist(() => deploysOf(client).withDeployment(environment, { wait: "5m" }, () => undefined));
  };
  await world.spawn(deployAll, { isMortal: false });
}

/** A success is recorded only for complete work under a hold that lasted, and such work is never recorded as anything else. */
function checkRecords(world: World, log: Log, works: Map<string, Work>) {
  for (const { sha, statuses } of world.repo.deployments) {
    const work = works.get(sha);
    // A job that is killed between taking the hold and its work is recorded by its post step.
    const [isComplete, marginMs] = work ? [work.did === "complete" && !work.wasTold, marginOf(work, log)] : [false];
    for (const { state } of statuses) {
      world.count(`deployments recorded as ${state}`);
      const problem = () =>
        `a deployment was recorded as ${state}: its work did ${work?.did}, and its hold lasted ${marginMs} ms more`;
      if (state === "success") world.expect(isComplete && marginMs >= 0, problem);
      else world.expect(!isComplete || mayBeLost(world, log, work), problem);
    }
  }
}

/** A hold that was gone at the check counts as lost, if it ended near the work's end or its history could not be read. */
function mayBeLost(world: World, log: Log, work: Work) {
  const ending = endingOf(log, work.id);
  const isOwnRelease =
    ending?.change.event === "deployed" && ending.change.details.removed.length > 0 && !ending.change.ended;
  return !isOwnRelease && (world.weather.hasFaults || marginOf(work, log) < 3000);
}

/** Nobody gets in past another owner's lock or freeze, or beside a deployment that is not its own lock's. */
function checkAdmissions(world: World, log: Log) {
  for (const { taken, holders, token } of log) {
    for (const own of taken) {
      const obstacle = holders.find(
        (other) =>
          other !== own &&
          [undefined, own.environment].includes(other.environment) &&
          (other.owner !== own.owner || !(other.sticky || own.sticky)),
      );
      world.expect(!obstacle, () => `${token} was admitted past ${obstacle.id}`);
    }
  }
}

/** A freeze reports every deployment that began before it, and still runs when it returns. */
function checkFreezes(world: World, log: Log, freezes, beliefs: Belief[]) {
  for (const { call, running } of freezes) {
    const freezing = log.findLast((entry) => entry.call === call && entry.taken.length > 0 && entry.at <= call.endedAt);
    world.expect(freezing, () => `${call.client.name} was told of a freeze that no commit has`);
    for (const { id, key, client, from, to = Infinity } of beliefs) {
      const isRunning = Math.max(from, call.endedAt) < Math.min(to, client.killedAt, endingOf(log, id)?.at ?? Infinity);
      if (!isRunning || log.indexOf(takingOf(log, id)) > log.indexOf(freezing) || client.pause) continue;
      world.count("deployments that ran into a freeze");
      world.expect(
        running.some(({ environment }) => environment === key),
        () => `the freeze did not report ${id}`,
      );
    }
  }
}
