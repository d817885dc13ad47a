// What clients asked for and were told. The checks hold this against the server's log.
import type { Client } from "./client.js";
import type { World } from "./world.js";

/** One call that may wait. Where it takes a hold, its text, which no other call has, is how the log knows it. */
export interface Call {
  client: Client;
  /** What it waits for. Calls for the same stand in one line. */
  line: string;
  options;
  startedAt: number;
  abortedAt?: number;
  endedAt?: number;
  error?;
}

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

/** A release that names no hold. It has a token of its own, by which the log knows it. */
export interface Sweep {
  token: string;
  client: Client;
  means: (hold, branch: string) => boolean;
  askedAt: number;
  succeededAt?: number;
}

export function beginCall(client: Client, line: string, options): Call {
  const { clock, calls } = client.world;
  const call: Call = { client, line, options, startedAt: clock.now };
  options.signal?.addEventListener("abort", () => (call.abortedAt = clock.now));
  calls.push(call);
  client.note(`asks for ${line} with ${JSON.stringify(options)}`);
  return call;
}

/** Throws the error on, unless the run explains it or `codes` has it. */
export function failCall(call: Call, error, ...codes: string[]) {
  const { client, options } = call;
  const { world } = client;
  client.note(`failed: ${error.code ?? error}`);
  world.count(error.code ?? "aborts");
  if (call.endedAt === undefined) Object.assign(call, { error, endedAt: world.clock.now });
  const isOutOfTime = options.wait < LONG_WAIT_MS && ["LOCK_HELD", "LOCK_TIMEOUT"].includes(error.code);
  const isLost = error.code === "LOCK_LOST" && (mayHaveLost(world) || mayHaveLostRaces(call));
  if (!isOutOfTime && !isLost && !codes.includes(error.code) && !client.explains(error)) throw error;
}

export const mayHaveLost = (world: World) => world.weather.hasFaults || world.sweeps.length > 0;

/**
 * With no fault at all, a renewal can still lose races until its time is up. That takes other writers, and a ttl that
 * is short beside a request's flight. A renewal with no rival is always in time.
 */
export function mayHaveLostRaces({ client: { world, name }, options, startedAt }: Omit<Call, "line">) {
  const rivals = world.repo.moves.filter(({ at }) => at >= startedAt);
  const hasRival =
    rivals.some(({ token }) => token !== name) || world.calls.filter(({ client }) => client.name === name).length > 1;
  return hasRival && options.ttl < 30 * world.flightMs;
}

/** Whoever waits this long must get in. */
export const LONG_WAIT_MS = 3_600_000;

export function drawWait({ random }: World) {
  return random.pick([0, random.between(1, 20_000), LONG_WAIT_MS, LONG_WAIT_MS, LONG_WAIT_MS]);
}

/** Takes itself for a holder until the signal aborts, or the caller sets `to`. */
export function believe(client: Client, { key, id, fencingToken, signal }: Partial<Belief> & { signal? }, options) {
  const { clock } = client.world;
  const to = signal?.aborted ? clock.now : undefined;
  const belief: Belief = { client, key, id, fencingToken, options, from: clock.now, to };
  signal?.addEventListener("abort", () => (belief.to ??= clock.now));
  client.world.expect(!signal?.aborted || mayHaveLost(client.world), () => `${id} was lost before it was handed over`);
  client.note(`holds ${key} as ${id}`);
  client.job.nextStep();
  return belief;
}

/** Repeats a release that names no hold until it succeeds. Each try is a new request, and means the holds of its time. */
export function sweep(client: Client, means: Sweep["means"], release: (token: string) => Promise<unknown>) {
  const { world } = client;
  return client.insist(async () => {
    const asked: Sweep = { token: `sweep${world.sweeps.length + 1}`, client, means, askedAt: world.clock.now };
    world.sweeps.push(asked);
    client.note(`asks for ${asked.token}`);
    await release(asked.token);
    asked.succeededAt = world.clock.now;
  });
}
