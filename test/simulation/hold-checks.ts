// What is promised of holds in a record of any kind: who may hold, what may end a hold, and how tokens rise.
import { clientOf, endingOf, heldAt, takingOf, type Log } from "./log.js";
import type { Belief } from "./observed.js";
import type { World } from "./world.js";

/** `admits` says whether a caller with these options may enter beside holders with those. */
export function checkExclusion(world: World, beliefs: Belief[], log: Log, admits = (_own, others) => !others.length) {
  // A belief counts until a release is forced on it, and not while a pause has carried its client past the ttl.
  const endOf = ({ id, from, to = Infinity, client }: Belief) => {
    const ending = endingOf(log, id);
    const sweptAt = world.sweeps.some(({ token }) => token === ending?.token) ? ending.at : Infinity;
    const [pausedAt, resumedAt] = client.pause ?? [];
    const holds = log.flatMap(({ holders }) => holders);
    const { expiresAt } = holds.findLast((hold) => hold.id === id) ?? {};
    const wasAsleep = expiresAt - 4000 <= resumedAt && pausedAt < to && from < resumedAt;
    return Math.min(to, client.killedAt, sweptAt, wasAsleep ? pausedAt : Infinity);
  };
  for (const { id, fencingToken, client } of beliefs) {
    const hold = takingOf(log, id)?.taken.find((each) => each.id === id);
    world.expect(
      hold && (hold.fencingToken ?? 0) === (fencingToken ?? 0),
      () => `${client.name} was given a hold or token that no commit has`,
    );
  }
  const spans = beliefs
    .map((belief) => ({ ...belief, to: endOf(belief), index: log.indexOf(takingOf(log, belief.id)) }))
    .filter(({ from, to }) => from < to);
  for (const { from } of spans) {
    const together = spans.filter((other) => other.from <= from && from < other.to).sort((a, b) => a.index - b.index);
    const all = together.map(({ options }) => options);
    world.expect(
      all.every((own, index) => admits(own, all.slice(0, index))),
      () => `too many holders: ${together.map(({ client, id }) => `${client.name} as ${id}`).join(", ")}`,
    );
  }
}

/** A hold ends only by its holder's job, by a release that meant it, or once it is truly over. */
export function checkEndings(world: World, branch: string, log: Log) {
  for (const { at, token, ended, taken } of log) {
    for (const hold of ended) {
      const taking = takingOf(log, hold.id);
      const job = clientOf(world, taking.token)?.job;
      const isOwn = clientOf(world, token)?.job === job && !world.sweeps.some((each) => each.token === token);
      const isRepeated = hold.sticky && taken.some((each) => isSameLock(each, hold));
      const isOver = hold.expiresAt <= at || (hold.until && overAt(world, job, hold.until.job !== undefined) <= at);
      if (isOwn || isRepeated || isOver) continue;
      const sweep = world.sweeps.find((each) => each.token === token);
      world.expect(sweep?.means(hold, branch), () => `${token} ended ${hold.id}, which was alive and not its own`);
      if (!sweep || world.weather.hasOldClients) continue;
      world.count("holds ended by a release that named none");
      world.expect(
        taking.draftedAt <= sweep.askedAt + doubtMs(world, hold),
        () => `${token} ended ${hold.id}, taken ${taking.draftedAt - sweep.askedAt} ms after it was asked for`,
      );
    }
  }
  for (const { token, means, askedAt, succeededAt } of world.weather.hasOldClients ? [] : world.sweeps) {
    for (const hold of heldAt(log, succeededAt).filter((each) => means(each, branch))) {
      // One whose hold had slipped from it takes it anew, under the same id.
      const { at, token: taker } = log.findLast(
        (entry) => entry.at <= succeededAt && entry.taken.some(({ id }) => id === hold.id),
      );
      const isOver = hold.expiresAt <= succeededAt || (hold.until && clientOf(world, taker).job.endedAt <= succeededAt);
      if (at < succeededAt) world.count("holds spared by a release that named none");
      world.expect(
        isOver || at >= askedAt - doubtMs(world, hold),
        () => `${token} spared ${hold.id}, taken ${askedAt - at} ms before it was asked for`,
      );
    }
  }
}

/** How finely a release that names no hold tells before from after. Another tool's hold is dated to the second. */
function doubtMs({ weather, flightMs }: World, { isForeign }) {
  return weather.clocksAreOff ? 2000 : Math.max(400, flightMs) + (isForeign ? 1000 : 0);
}

const isSameLock = (one, other) => ["sticky", "environment", "owner"].every((field) => one[field] === other[field]);

/** When the job, or else every job of its attempt, had ended. */
function overAt({ clients }: World, job, isByJob: boolean) {
  const isOfAttempt = ({ context }) => ["runId", "runAttempt"].every((field) => context[field] === job.context[field]);
  return Math.max(
    ...(isByJob ? [job] : clients.map((each) => each.job).filter(isOfAttempt)).map((each) => each.endedAt),
  );
}

export function checkTokens(world: World, log: Log) {
  let [last, firstHoldAt] = [0, undefined];
  for (const { at, isRemoval, token: remover, taken } of log) {
    if (isRemoval) {
      // Only this library pauses before a removal, and the first release seeds its tokens ahead by a slow reply.
      if ((!remover && at - firstHoldAt < 2000) || world.weather.hasOldClients) last = 0;
      if (last > 0) world.count("tokens compared across a removal");
      firstHoldAt = undefined;
    }
    for (const { fencingToken } of taken.filter(({ isForeign, sticky }) => !isForeign && !sticky)) {
      world.expect(
        Number.isSafeInteger(fencingToken) && fencingToken > last,
        () => `fencing token ${fencingToken} follows ${last}`,
      );
      last = fencingToken;
      firstHoldAt ??= at;
    }
  }
}

/** A call that has failed holds nothing, then or later, once what `OUTCOME_UNKNOWN` asked for is done. */
export function checkNothingIsLeft(world: World, log: Log, settledAt = (call) => call.endedAt) {
  for (const { at, call, taken, ended, token } of log) {
    const [hold] = taken;
    const time = hold && call && settledAt(call);
    if (time === undefined) continue;
    world.expect(at <= time, () => `${token} took ${hold.id} after its call had ended`);
    const wasRepeated = hold.sticky && ended.some((each) => isSameLock(each, hold));
    const isLeft = heldAt(log, time).some(({ id, expiresAt = Infinity }) => id === hold.id && expiresAt > time);
    world.expect(
      !call.error || !isLeft || wasRepeated,
      () => `${token} failed with ${call.error.code ?? "an abort"}, and left ${hold.id} held`,
    );
  }
}
