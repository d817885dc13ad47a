// What is promised of waiting, in a record of any kind: the deadline, the order of the line, and that it moves.
import { START } from "../helpers/virtual-clock.js";
import { FAULTY_MS } from "./faults.js";
import { clientOf, type Log } from "./log.js";
import type { Call } from "./observed.js";
import type { World } from "./world.js";

/** What a call may take past its deadline, or past an abort. */
const OVERTIME_MS = { request: 2000, race: 4000, twins: 2000, confirming: 10_000, undoing: 4000 };
const GRACE_MS = 10_000;
/** From a look at a pool to the landing of the write that it led to. */
const POOL_LOOK_MS = 3000;
/** The longest that a free key may stand idle for a dead holder and dead waiters to be found out. */
const IDLE_MS = 120_000;

export function checkDeadlines(world: World) {
  const { request, twins, confirming, undoing } = OVERTIME_MS;
  for (const { client, line, options, startedAt, abortedAt, endedAt, error } of world.calls) {
    if (client.isOld) continue;
    // The release before gave a lost race six seconds, after an abort too.
    const race = client.isToday ? OVERTIME_MS.race : 6000;
    // A call on several keys first undoes its last acquisition, and then releases the keys that it had.
    const afterAbortMs = client.isToday ? (request + undoing) * (line.startsWith("group") ? 2 : 1) : 12_000;
    const deadline = options.wait > 0 ? startedAt + options.wait : Infinity;
    const until = Math.min(endedAt ?? world.clock.now, client.killedAt);
    // A pool's waiter leaves the line when it has succeeded, too.
    const allowedMs =
      request +
      race +
      twins +
      (error || !endedAt || line.startsWith("pool") ? undoing : 0) +
      (options.isReadOnly || world.restSpentAt.some((at) => at >= startedAt && at <= until) ? confirming : 0);
    const resumedAt = client.pause?.[0] < until ? client.pause[1] : 0;
    const lateMs = until - Math.max(deadline, resumedAt);
    world.expect(lateMs <= allowedMs, () => `${client.name} waited for ${line} ${lateMs} ms past its deadline`);
    const deafMs = until - Math.max(abortedAt, resumedAt);
    world.expect(!(deafMs > afterAbortMs), () => `${client.name} waited for ${line} ${deafMs} ms past its abort`);
    world.expect(
      error?.code !== "LOCK_TIMEOUT" || endedAt >= deadline,
      () => `${client.name} gave up on ${line} before its deadline`,
    );
  }
}

/** Nobody is put out of the line but one whose wait is up, whose job is over, or who has had the grace and not come. */
export function checkPlaces(world: World, log: Log) {
  if (world.weather.hasOldClients) return;
  log.forEach(({ at, left, token, change, taken, isRemoval }, index) => {
    // lock-action, which has no token here, knows no line.
    for (const { id } of left.filter((waiter) => token && waiter.id !== change.id)) {
      const joining = log.slice(0, index).findLast(({ joined }) => joined.some((waiter) => waiter.id === id));
      const { client, startedAt, endedAt, options } = joining.call;
      if (client.job.endedAt <= at) world.count("waiters dropped with their job over");
      if (client.job.endedAt <= at || startedAt + options.wait <= at) continue;
      world.count("waiters passed over");
      // A call that has failed may have lost its races to leave the line.
      world.expect(!world.weather.isCalm || endedAt <= at, () => `${token} passed over ${id}, though it was looking`);
      world.expect(
        taken.length > 0 || change.event === "leave" || isRemoval,
        () => `${token} put ${id} out of the line, and took no turn`,
      );
      // The grace counts since it sent its join, and since the key last had no holder to lose. Commits are dated to the second.
      // A pool's waiter may have had its grace at another key.
      const isMutex =
        !joining.call.line.startsWith("pool") &&
        world.calls.every((call) => call.line === joining.call.line && isExclusive(call));
      const freeing = log.slice(0, index).findLast((entry) => entry.ended.length > 0 && isRelease(world, log, entry));
      // A hold that had expired left room from then, however late its holder came to release it.
      const freedAt = isMutex && freeing ? Math.min(freeing.draftedAt, freeing.ended[0].expiresAt ?? Infinity) : 0;
      const since = Math.max(joining.sentAt, freedAt) - 1000;
      world.expect(at - since >= GRACE_MS, () => `${token} passed over ${id} within its grace`);
    }
  });
}

function isRelease(world: World, log: Log, { ended, token }: Log[number]) {
  const taker = log.find(({ taken }) => taken.some(({ id }) => id === ended[0].id)).token;
  return clientOf(world, taker) === clientOf(world, token);
}

const isExclusive = ({ options }: Call) => !options.shared && !options.maxHolders && !options.reentrant;

/**
 * In a calm run, nobody in line who came clearly earlier, with no lower priority, is left waiting for the same room.
 * `isFair` leaves out the takings that may go past the line.
 */
export function checkOrder(world: World, logs: Log[], isFair: (entry: Log[number], earlier: Call) => boolean) {
  if (!world.weather.isCalm) return;
  const entries = logs.flat();
  for (const entry of entries) {
    const { at, call, taken } = entry;
    if (taken.length === 0 || !call || call.endedAt < at || !isExclusive(call)) continue;
    const isServed = (other: Call) => entries.some((each) => each.call === other && each.taken[0] && each.at <= at);
    // A join on another of a pool's branches cannot stop a write that was decided just before it.
    const unseenMs = (joining: Log[number]) =>
      logs.some((log) => log.includes(joining) && log.includes(entry)) ? 0 : POOL_LOOK_MS;
    const earlier = world.calls.filter(
      (other) =>
        other.line === call.line &&
        other.startedAt < call.startedAt - 2500 &&
        (other.options.priority ?? 0) >= (call.options.priority ?? 0) &&
        other.startedAt + other.options.wait > at &&
        entries.some((each) => each.call === other && each.joined.length > 0 && each.at < at - unseenMs(each)) &&
        isFair(entry, other),
    );
    if (earlier.length > 0) world.count(`turns checked for order: ${call.line.split(" ")[0]}`);
    const overtaken = earlier.find((other) => !isServed(other) && !(other.endedAt < at));
    world.expect(!overtaken, () => `${call.client.name} overtook ${overtaken.client.name} for ${call.line}`);
  }
}

/** Once faults have ended, a key that nobody alive holds is soon taken by one who waits, unless it must save requests. */
export function checkLineMoves(world: World, log: Log) {
  const { hasFaults, pauses, budgets, hasOldClients } = world.weather;
  if (pauses || budgets || hasOldClients) return;
  log.forEach(({ at, call, taken }, index) => {
    if (taken.length === 0 || !call) return;
    const last = log.slice(0, index).findLast((entry) => entry.taken.length > 0);
    const ending = log.slice(0, index + 1).findLast(({ ended }) => ended.length > 0);
    if (!ending) return;
    const [{ expiresAt = Infinity, until }] = ending.ended;
    const freeAt = Math.min(ending.at, expiresAt, until ? clientOf(world, last.token).job.endedAt : Infinity);
    const idleMs = at - Math.max(freeAt, call.startedAt, hasFaults ? START + FAULTY_MS : 0);
    world.expect(idleMs <= IDLE_MS, () => `the key stood idle for ${idleMs} ms while ${call.client.name} waited`);
  });
}
