// What goes wrong in one simulated run, all drawn from its seed.
import { BAD_GATEWAY, secondaryLimit, type Fault, type Request } from "../support/github.js";
import type { Random } from "../support/random.js";

/** After this, nothing more goes wrong. */
export const FAULTY_MS = 90_000;

export function drawWeather(random: Random) {
  // A calm run has no fault at all, so that the order of the line can be held to the letter.
  const isCalm = random.chance(0.15);
  const some = (probability: number) => !isCalm && random.chance(probability);
  return {
    isCalm,
    faultRate: isCalm ? 0 : random.pick([0, 0.03, 0.1, 0.3]),
    lagMs: some(0.5) ? random.between(200, 5000) : 0,
    kills: some(0.3),
    pauses: some(0.3),
    aborts: some(0.4),
    removals: some(0.2),
    forcing: some(0.15),
    lockAction: some(0.25),
    outage: some(0.2) ? { from: random.between(0, 30_000), ms: random.between(2000, 60_000) } : undefined,
  };
}

export function drawFault(
  random: Random,
  weather: ReturnType<typeof drawWeather>,
  elapsed: number,
  request: Request,
): Fault | undefined {
  if (elapsed >= FAULTY_MS) return undefined;
  const { outage, faultRate } = weather;
  const isDown = outage && elapsed >= outage.from && elapsed < outage.from + outage.ms;
  if (!isDown && !random.chance(faultRate)) return undefined;
  if (!isDown && random.chance(0.15)) return { reply: secondaryLimit(random.between(1, 30)) };
  // A proxy has sent the write twice, and answers with the second copy's conflict.
  if (request.movesBranch && random.chance(0.1))
    return { reply: { status: 422, body: { message: "Update is not a fast forward" } }, lands: true };
  const reply = random.pick([BAD_GATEWAY, BAD_GATEWAY, "drop", "cut", "hang"] as const);
  return { reply, lands: request.isWrite && random.pick([false, true, random.between(100, 60_000)]) };
}
