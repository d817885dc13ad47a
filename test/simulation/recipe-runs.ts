// The queue, a sequence and the freeze under faults. Each is judged by what its callers saw, and by the log.
import { createDeployLocks, createJobQueue, createSequence } from "../../src/index.js";
import { jsonOf } from "../support/repository.js";
import { isExplainedByFaults, type Client, type World } from "./world.js";

interface Span {
  name: string;
  client: Client;
  from: number;
  to?: number;
}

/** Works for a while, and notes from when to when it took itself to be the only one. */
async function work(world: World, client: Client, spans: Span[], name: string, signal?: AbortSignal) {
  const span: Span = { name, client, from: world.clock.now, to: signal?.aborted ? world.clock.now : undefined };
  signal?.addEventListener("abort", () => (span.to ??= world.clock.now));
  spans.push(span);
  client.note(`works on ${name}`);
  await world.clock.sleep(world.random.pick([0, 500, world.random.between(0, 8000)]));
  span.to ??= world.clock.now;
}

function checkOneAtATime(world: World, spans: Span[], hasTtl: boolean) {
  const endOf = ({ client, from, to = Infinity }: Span) =>
    Math.min(to, client.killedAt, hasTtl && from < client.pause?.[1] ? client.pause[0] : Infinity);
  for (const span of spans) {
    const other = spans.find(
      (each) => each !== span && each.from <= span.from && span.from < Math.min(endOf(each), endOf(span)),
    );
    world.expect(!other, () => `${span.client.name} on ${span.name} overlaps ${other.client.name} on ${other.name}`);
  }
}

const eventsOf = (world: World, branch: string, field: string) =>
  world.repo.moves.filter((move) => move.branch === branch).map(({ at, to }) => ({ ...jsonOf(to)[field], at }));

export async function runQueue(world: World) {
  const { random, clock } = world;
  const spans: Span[] = [];
  const asked: { payload: string; job?; error? }[] = [];
  const holding = random.pick([{ ttl: "10s" }, { heldUntil: "job" }]);
  const queueOf = (client: Client) => createJobQueue("q", client.connection());
  // Equal payloads from one login make equal records, but for their random ids.
  const payloadOf = () => (world.seed % 2 ? `payload ${asked.length}` : "same");
  const produce = async (client: Client) => {
    const queue = queueOf(client);
    const create = async () => {
      const entry = asked[asked.push({ payload: payloadOf() }) - 1];
      await queue.createJob(entry.payload).then(
        (job) => (entry.job = job),
        (error) => (entry.error = error),
      );
      if (entry.error && !isExplainedByFaults(entry.error)) throw entry.error;
    };
    await Promise.all([create(), ...(random.chance(0.5) ? [create()] : [])]);
  };
  const drain = (client: Client) => {
    const queue = queueOf(client);
    // A worker that could not end its job keeps its claim, so it ends its process, as a failed step does.
    return queue
      .work((job, signal) => work(world, client, spans, String(job.id), signal), {
        ...holding,
        signal: client.signal(),
      })
      .catch((error) => {
        if (world.weather.isCalm || !isExplainedByFaults(error)) throw error;
      });
  };
  await Promise.all([
    ...Array.from({ length: random.between(2, 3) }, () => world.spawn(produce, { delayMs: random.pick([0, 0, 3000]) })),
    ...Array.from({ length: random.between(1, 3) }, () => world.spawn(drain, { delayMs: random.between(0, 8000) })),
  ]);
  await clock.sleep(200_000);
  await world.spawn(drain, { isMortal: false });

  const events = eventsOf(world, "queue__q", "branch_lock_queue");
  const ids = (event: string) => events.filter((each) => each.event === event).map(({ details }) => details.job);
  const created = events.filter(({ event }) => event === "create").map(({ details }) => details);
  const inOrder = created.map((_, index) => index + 1).join();
  world.expect(ids("create").join() === inOrder, () => `jobs were numbered ${ids("create")}`);
  world.expect(ids("finish").join() === inOrder, () => `of ${created.length} jobs, these finished: ${ids("finish")}`);
  const told = asked.filter(({ job }) => job);
  world.expect(new Set(told.map(({ job }) => job.id)).size === told.length, () => "two callers were given one job");
  for (const { job, payload } of told)
    world.expect(created[job.id - 1]?.payload === payload, () => `job ${job.id} is lost`);
  for (const payload of new Set(asked.map((entry) => entry.payload))) {
    const possible = asked.filter(
      (entry) => entry.payload === payload && (!entry.error || entry.error.code === "OUTCOME_UNKNOWN"),
    );
    world.expect(
      created.filter((job) => job.payload === payload).length <= possible.length,
      () => `"${payload}" was made too often`,
    );
  }
  for (const { job } of created)
    world.expect(
      spans.some(({ name }) => name === String(job)),
      () => `job ${job} finished without being run`,
    );
  world.count("jobs", created.length);
  checkOneAtATime(world, spans, "ttl" in holding);
}

export async function runSequence(world: World) {
  const { random } = world;
  const ids = ["a", "b", "c", "d"].slice(0, random.between(2, 4));
  const spans: Span[] = [];
  const connectionOf = (client: Client) => {
    world.repo.jobs.find(({ id }) => id === client.job.jobId).run_id = world.clients[0].job.runId;
    return { ...client.connection(), context: { ...client.job, runId: world.clients[0].job.runId } };
  };
  const legs = ids.map(async (id) => {
    let leg: Client;
    await world.spawn(
      async (client) => {
        leg = client;
        const sequence = createSequence("s", connectionOf(client));
        await client.insist(() => sequence.init(ids, { onFailure: "skip" }));
        await client.insist(() => sequence.wait(id, { signal: client.signal() }));
        await work(world, client, spans, id);
        await client.insist(() => sequence.continue(id));
      },
      { delayMs: random.between(0, 5000) },
    );
    // A leg that died before it announced its job can only be skipped by someone who knows.
    if (leg && !leg.isKilled) return;
    const skip = async (client: Client) => {
      const sequence = createSequence("s", connectionOf(client));
      await client.insist(() => sequence.init(ids, { onFailure: "skip" }));
      await client.insist(() => sequence.skip(id));
    };
    await world.spawn(skip, { isMortal: false, delayMs: random.between(0, 30_000) });
  });
  await Promise.all(legs);
  const order = spans.map(({ name }) => name);
  world.expect(order.join() === [...new Set(order)].sort().join(), () => `turns were taken in the order ${order}`);
  world.count("turns", spans.length);
  checkOneAtATime(world, spans, false);
}

export async function runFreeze(world: World) {
  const { random, clock } = world;
  const spans: Span[] = [];
  const holding = random.pick([{ ttl: "10s" }, { heldUntil: "job" }]);
  const deploysOf = (client: Client) => createDeployLocks({ ...client.connection(), environments: ["x", "y"] });
  const deployers = Array.from({ length: random.between(2, 4) }, () =>
    world.spawn(
      async (client) => {
        const [environment, owner] = [random.pick(["x", "y"]), random.pick(["ann", "bob"])];
        const options = { ...holding, owner, wait: "1h", signal: client.signal() };
        await deploysOf(client)
          .withDeployment(environment, options, ({ id, signal }) =>
            work(world, client, spans, `${environment} ${id}`, signal),
          )
          .catch((error) => {
            if (world.weather.isCalm || (error.code !== "LOCK_LOST" && !isExplainedByFaults(error))) throw error;
          });
      },
      { delayMs: random.between(0, 10_000) },
    ),
  );
  const frozen = {};
  const freezer = async (client: Client) => {
    const wait = random.pick([0, "1h"]);
    const { running } = await client.insist(() => deploysOf(client).freeze({ owner: "ops", wait }));
    Object.assign(frozen, { from: clock.now, running });
    await clock.sleep(random.between(0, 10_000));
    frozen.to = clock.now;
    // From another process, whose read may lag.
    await client.insist(() => deploysOf(client).unfreeze());
  };
  await Promise.all([...deployers, world.spawn(freezer, { isMortal: false, delayMs: random.between(0, 8000) })]);

  const admitted = eventsOf(world, "deploy__locks", "branch_lock_deploy").filter(({ event }) => event === "deploy");
  world.expect(
    !admitted.some(({ at }) => at > frozen.from && at < frozen.to),
    () => "a deployment was admitted during the freeze",
  );
  for (const { name, client, from, to = Infinity } of spans) {
    world.count("deployments");
    const isDuringFreeze =
      from < frozen.to && Math.min(to, client.killedAt) > Math.max(from, frozen.from) && !client.pause;
    world.expect(
      !isDuringFreeze || frozen.running.some(({ environment }) => name.startsWith(environment)),
      () => `the freeze did not report ${name}`,
    );
  }
  for (const environment of ["x", "y"])
    checkOneAtATime(
      world,
      spans.filter(({ name }) => name.startsWith(environment)),
      "ttl" in holding,
    );
}
