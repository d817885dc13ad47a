// What goes wrong in one simulated run, all drawn from its seed.
import { BAD_GATEWAY, secondaryLimit, type Fault, type Request } from "../helpers/github.js";
import type { Random } from "../helpers/random.js";

/** After this, nothing more goes wrong. */
export const FAULTY_MS = 90_000;

export function drawWeather(random: Random) {
  // In a calm run nothing goes wrong at all, so that the order of the line can be held to the letter.
  const isCalm = random.chance(0.2);
  const some = (probability: number) => !isCalm && random.chance(probability);
  const store = random.pick(["graphql", "graphql", "graphql", "rest", "rest", "mixed", "mixed", "git"]);
  const onGitHub = (probability: number) => store !== "git" && some(probability);
  const hasFaults = some(0.75);
  const faults = {
    faultRate: hasFaults ? random.pick([0, 0.03, 0.1, 0.3]) : 0,
    outage: hasFaults && some(0.25) ? { from: random.between(0, 30_000), ms: random.between(2000, 60_000) } : undefined,
    lagMs: hasFaults && onGitHub(0.6) ? random.between(200, 5000) : 0,
    pauses: hasFaults && some(0.35),
    slowFirstReplies: hasFaults && onGitHub(0.25),
    // What the repository's other workflows have left of each hourly budget, and when those renew.
    budgets:
      hasFaults && onGitHub(0.2)
        ? {
            rest: random.pick([0, 20, 150, 300, 900]),
            graphql: random.pick([0, 20, 150, 300, 900]),
            renewInMs: random.between(10_000, 240_000),
          }
        : undefined,
  };
  const hasOldClients = onGitHub(0.2);
  return {
    isCalm,
    store,
    ...faults,
    /** Without these, no call may fail for the store, and no hold may be lost but to a release. */
    hasFaults: Object.values(faults).some(Boolean),
    kills: some(0.3),
    aborts: some(0.4),
    // The first release's first commit carries a hold, which comes back if that write lands late, after a removal.
    removals: some(0.25) && !(hasOldClients && (faults.faultRate > 0 || faults.outage !== undefined)),
    sweeps: some(0.3),
    lockAction: some(0.25),
    hasOldClients,
    // The git store has no clock but those of its callers.
    clocksAreOff: store !== "git" && random.chance(0.6),
    /** Clients come one by one and hold for long, so that a line forms whose order is clear. */
    formsLines: isCalm && random.chance(0.4),
    jobsHaveSteps: random.chance(0.5),
    /** As in a matrix: records then differ by nothing but their random ids. */
    jobsShareARun: random.chance(0.4),
  };
}

export function drawFault(
  random: Random,
  weather: ReturnType<typeof drawWeather>,
  elapsed: number,
  request: Partial<Request>,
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
