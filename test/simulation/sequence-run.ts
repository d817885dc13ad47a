// The legs of one run take their turns, and some are run again. They go one at a time, in order, and none is stuck.
import { jsonOf } from "../helpers/repository.js";
import type { Client } from "./client.js";
import { believe, type Belief } from "./observed.js";
import { perform, type Work } from "./work.js";
import type { World } from "./world.js";

const RUN_ID = 1000;

export async function runSequence(world: World) {
  const { random, clock, repo } = world;
  const ids = ["a", "b", "c", "d"].slice(0, random.between(2, 4));
  const onFailure = random.pick(["skip", "stop"]);
  const sequenceOf = (client: Client) => client.library.createSequence("s", client.connection());
  const legs = () => {
    const head = repo.heads.get(`sequence__s--run-${RUN_ID}`);
    return head ? jsonOf(head).branch_lock_sequence.state.legs : [];
  };
  const beliefs: Belief[] = [];

  const hasDiedInTurnAfter = (id: string) =>
    legs().some(
      (leg) =>
        leg.id > id &&
        leg.state === "running" &&
        world.clients.some(({ context, isKilled }) => isKilled && context.jobId === leg.job),
    );

  /** The latest work of each leg. */
  const works = new Map<string, Work>();

  /** Another job with the same id asks for the turn that is running. */
  const actAsTwin = async (client: Client, id: string) => {
    const twin = client.library.createSequence("s", {
      ...client.connection(),
      context: { ...client.context, jobId: 9999 },
    });
    const error = await twin.wait(id, { wait: 0 }).catch((failure) => failure);
    world.count("turns asked for twice");
    world.expect(error, () => `a second job was given the running turn ${id}`);
  };

  const takeTurn = async (client: Client, id: string, attempt: Client[]) => {
    attempt.push(client);
    const isAction = !client.isOld && random.chance(0.25);
    let jobStatus = "cancelled";
    const sequence = isAction
      ? client.asAction(sequenceOf, (post) => post.postUnlock({ jobStatus }))
      : sequenceOf(client);
    await client.insist(() => sequence.init(ids, { onFailure }));
    try {
      // A step that fails is not repeated.
      await (isAction ? sequence.startTurn(id) : client.insist(() => sequence.wait(id, { signal: client.signal() })));
    } catch (error) {
      client.note(`failed: ${error.code}`);
      const hasCause = world.clients.some(({ isKilled, hasFailed }) => isKilled || hasFailed);
      client.hasFailed = true;
      if (error.code === "OUT_OF_ORDER" ? onFailure === "stop" && hasCause : client.explains(error)) return;
      // The first release never asks about a later leg's job, so it waits in vain for one that died in its turn.
      if (client.isOld && error.code === "LOCK_TIMEOUT" && hasDiedInTurnAfter(id)) return;
      throw error;
    }
    const belief = beliefs[beliefs.push(believe(client, { key: id }, {})) - 1];
    if (client.isToday && random.chance(0.15)) await actAsTwin(client, id);
    const work: Work = { client, id };
    works.set(id, work);
    await perform(work);
    // A step that fails its turn may leave its job green.
    [belief.to, jobStatus] = [clock.now, "success"];
    client.hasFailed = work.did === "fail";
    if (client.hasFailed) await client.insist(() => sequence[onFailure === "skip" ? "skip" : "fail"](id));
    else if (!isAction) await client.insist(() => sequence.continue(id));
  };

  const runLeg = async (id: string, attempt: Client[]) => {
    const spawning = { runId: RUN_ID, delayMs: random.between(0, 5000) };
    const leg = await world.spawn((client) => takeTurn(client, id, attempt), spawning);
    const isAnnounced = legs().some((each) => each.id === id && each.job === leg.context.jobId);
    if (isAnnounced || !(leg.isKilled || leg.hasFailed)) return;
    // A leg that died before it announced its job can only be ended by someone who knows.
    const end = async (client: Client) => {
      const sequence = sequenceOf(client);
      await client.insist(() => sequence.init(ids, { onFailure }));
      await client.insist(() => sequence[onFailure === "skip" ? "skip" : "fail"](id));
    };
    await world.spawn(end, { runId: RUN_ID, isMortal: false, delayMs: random.between(0, 10_000) });
  };

  /** Those that had their turn in an earlier attempt are waited for only once they are back. */
  const runAttempt = async (chosen: string[], ordered: string[]) => {
    const attempt: Client[] = [];
    await Promise.all(chosen.map((id) => runLeg(id, attempt)));
    for (const { id } of legs().filter(({ state }) => state === "done")) {
      const { did, client } = works.get(id) ?? {};
      const isReRun = did !== "complete" && client?.context.runAttempt > legs().find((leg) => leg.id === id).attempt;
      world.expect(did === "complete" || isReRun, () => `the turn ${id} is done, though its work did ${did}`);
    }
    const order = beliefs.filter(({ client, key }) => attempt.includes(client) && ordered.includes(key));
    const taken = order.map(({ key }) => key);
    world.expect(taken.join() === [...new Set(taken)].sort().join(), () => `turns were taken in the order ${taken}`);
  };

  await runAttempt(ids, ids);
  if (random.chance(0.5)) {
    await clock.sleep(3001, null);
    const open = ids.filter((id) => !legs().some((leg) => leg.id === id && ["done", "skipped"].includes(leg.state)));
    await runAttempt(
      ids.filter((id) => open.includes(id) || random.chance(0.6)),
      open,
    );
  }

  world.count("turns", beliefs.length);
  const endOf = ({ client, to = Infinity }: Belief) => Math.min(to, client.killedAt);
  for (const turn of beliefs) {
    const other = beliefs.find(
      (each) => each !== turn && each.from <= turn.from && turn.from < Math.min(endOf(each), endOf(turn)),
    );
    world.expect(!other, () => `${turn.client.name} on ${turn.key} overlaps ${other.client.name} on ${other.key}`);
  }
}
