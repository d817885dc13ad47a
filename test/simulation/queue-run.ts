// Producers and workers on one queue. No job is lost, made twice, or run beside another.
import type { Client } from "./client.js";
import { checkEndings, checkExclusion, checkNothingIsLeft } from "./hold-checks.js";
import { logOf, type Log } from "./log.js";
import { beginCall, believe, drawWait, failCall, LONG_WAIT_MS, type Belief } from "./observed.js";
import { checkOrder, checkPlaces } from "./wait-checks.js";
import { perform, throwIfFailed, type Work } from "./work.js";
import type { World } from "./world.js";

interface Asked {
  payload: string;
  job?;
  error?;
}

const queueOf = (client: Client) => client.library.createJobQueue("q", client.connection());

export async function runQueue(world: World) {
  const { random, clock } = world;
  const [asked, beliefs, works]: [Asked[], Belief[], Work[]] = [[], [], []];

  const produce = async (client: Client) => {
    const queue = queueOf(client);
    const create = async () => {
      // Equal payloads from one login make equal records, but for their random ids.
      const entry = asked[asked.push({ payload: world.seed % 2 ? `payload ${asked.length}` : "same" }) - 1];
      await queue.createJob(entry.payload).then(
        (job) => (entry.job = job),
        (error) => (entry.error = error),
      );
      if (entry.error && !client.explains(entry.error)) throw entry.error;
    };
    await Promise.all([create(), random.chance(0.5) && create()]);
  };

  const runJob = async (client: Client, job, signal?: AbortSignal, stop?: AbortSignal) => {
    const { worker } = logOf(world, "queue__q").findLast(({ taken, token }) => taken[0] && token === client.name).change
      .state;
    const belief = believe(client, { key: `job ${job.id}`, id: worker.id, signal }, {});
    beliefs.push(belief);
    const work = works[works.push({ client, id: worker.id }) - 1];
    await perform(work, [signal, stop]);
    belief.to ??= clock.now;
    return work;
  };

  // A worker that could not end its job keeps its claim, so it ends its process, as a failed step does.
  const drain = async (client: Client) => {
    const options = { ...random.pick([{ ttl: world.drawTtlMs() }, { heldUntil: "job" }]), signal: client.signal() };
    const call = beginCall(client, "queue", { ...options, wait: LONG_WAIT_MS, isLoop: true });
    await queueOf(client)
      .work(
        (job, signal) => (
          (call.endedAt ??= clock.now),
          runJob(client, job, signal, options.signal).then(throwIfFailed)
        ),
        options,
      )
      .catch((error) => failCall(call, error));
    call.endedAt ??= clock.now;
  };

  const startOne = async (client: Client) => {
    const postUnlock = !client.isOld && random.chance(0.4);
    const jobStatus = () => (client.isKilled ? "cancelled" : "failure");
    const queue = postUnlock
      ? client.asAction(queueOf, (post) => post.postUnlock({ jobStatus: jobStatus() }))
      : queueOf(client);
    const lifetime = postUnlock ? { heldUntil: "released", postUnlock } : { heldUntil: "job" };
    const call = beginCall(client, "queue", { ...lifetime, wait: drawWait(world), signal: client.signal() });
    const job = await queue.startJob(call.options).catch((error) => failCall(call, error));
    call.endedAt ??= clock.now;
    if (!job) return;
    world.count("jobs started one by one");
    const ending = (await runJob(client, job)).did === "fail" ? "failJob" : "finishJob";
    let tries = 0;
    await client
      .insist(() => (tries++, queueOf(client)[ending](job.claim)))
      .catch((error) => {
        if (error.code !== "NOT_HOLDER" || tries === 1) throw error;
      });
  };

  const worker = (client: Client) => (client.forgetSomeContext(), random.pick([drain, startOne, startOne])(client));
  await Promise.all([
    ...Array.from({ length: random.between(2, 3) }, () => world.spawn(produce, { delayMs: random.pick([0, 0, 3000]) })),
    ...Array.from({ length: random.between(1, 5) }, () => world.spawn(worker, { delayMs: world.drawArrivalMs(9000) })),
  ]);
  await clock.sleep(250_000, null);
  await world.spawn(drain, { isMortal: false });

  const log = logOf(world, "queue__q");
  checkJobs(world, log, asked);
  checkOutcomes(world, log, works);
  checkExclusion(world, beliefs, log);
  checkEndings(world, "queue__q", log);
  checkNothingIsLeft(world, log, ({ options, error, endedAt }) =>
    options.isLoop || error?.code === "OUTCOME_UNKNOWN" ? undefined : endedAt,
  );
  checkPlaces(world, log);
  checkOrder(world, [log], () => true);
}

function checkJobs(world: World, log: Log, asked: Asked[]) {
  const detailsOf = (event: string) => log.filter(({ change }) => change.event === event).map((e) => e.change.details);
  const ids = (event: string) => detailsOf(event).map(({ job }) => job);
  const created = detailsOf("create");
  const inOrder = created.map((_, index) => index + 1).join();
  world.expect(ids("create").join() === inOrder, () => `jobs were numbered ${ids("create")}`);
  const ended = log.flatMap(({ change }) => (["finish", "fail"].includes(change.event) ? change.details.job : []));
  world.expect(ended.join() === inOrder, () => `of ${created.length} jobs, these ended: ${ended}`);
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
  world.count("jobs", created.length);
}

/** A job is finished only by work that was complete, and failed only by work that failed. Complete work is not put back. */
function checkOutcomes(world: World, log: Log, works: Work[]) {
  log.forEach(({ change: { event, details }, token }, index) => {
    if (!["finish", "fail", "return"].includes(event)) return;
    const { did, wasTold, client } = works.find(({ id }) => id === log[index - 1].change.state.worker.id) ?? {};
    const deserved = did === undefined || wasTold ? "return" : did === "fail" ? "fail" : "finish";
    // A post step puts back a job that its step could not end.
    const isByPostStep = event === "return" && token !== client?.name;
    world.expect(
      event === deserved || isByPostStep,
      () => `job ${details.job} got "${event}", though its work did ${did}`,
    );
  });
}
