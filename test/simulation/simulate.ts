import { jsonOf } from "../support/repository.js";
import { START, virtually } from "../support/virtual-clock.js";
import { checkLocks } from "./lock-checks.js";
import { runLockClients } from "./lock-clients.js";
import { runFreeze, runQueue, runSequence } from "./recipe-runs.js";
import { World } from "./world.js";

async function runLocks(world: World) {
  const run = await runLockClients(world);
  // Time for every late write to land.
  await world.clock.sleep(200_000);
  checkLocks(world, run);
  if (world.counts["late creations after a removal"]) return;
  await world.spawn((client) => client.locks().acquireAll(run.keys, { wait: "5m" }), { isMortal: false });
}

/** Runs one seed. The same seed always gives the same run. */
export async function simulate(seed: number, trace?: (line: string) => void) {
  let world: World;
  try {
    await virtually((clock) => {
      world = new World(seed, clock, trace);
      const scenario = world.random.pick([
        runLocks,
        runLocks,
        runLocks,
        runLocks,
        runLocks,
        runQueue,
        runSequence,
        runFreeze,
      ]);
      world.note(`${scenario.name} over ${world.writeApi}, ${JSON.stringify(world.weather)}`);
      return scenario(world);
    }, seed);
  } catch (error) {
    world.violations.push(`not everyone finished: ${error.stack}`);
  }
  for (const { at, branch, to, token } of trace ? world.repo.moves.slice(1) : []) {
    trace(
      `${((at - START) / 1000).toFixed(3).padStart(9)}  ${token ?? "-"} moves ${branch}: ${to ? JSON.stringify(jsonOf(to)) : "removed"}`,
    );
  }
  const { violations, counts, repo } = world;
  return { violations, counts, lastCommit: repo.moves.at(-1).to?.sha };
}
