import { jsonOf } from "../helpers/repository.js";
import { virtually } from "../helpers/virtual-clock.js";
import { runDeploys } from "./deploy-run.js";
import { runLocks } from "./lock-run.js";
import { runLongLine } from "./long-line-run.js";
import { runQueue } from "./queue-run.js";
import { runSequence } from "./sequence-run.js";
import { checkDeadlines } from "./wait-checks.js";
import { World } from "./world.js";

/** Each as often as its share of the runs. */
const SCENARIOS = [
  [runLocks, 28],
  [runDeploys, 8],
  [runQueue, 7],
  [runSequence, 6],
  [runLongLine, 1],
].flatMap(([scenario, share]) => Array(share).fill(scenario));

/** Runs one seed. The same seed always gives the same run. */
export async function simulate(seed: number, trace?: (line: string) => void) {
  let world: World;
  try {
    await virtually(async (clock) => {
      world = new World(seed, clock, trace);
      const scenario = world.random.pick(SCENARIOS);
      world.note(`${scenario.name}, ${JSON.stringify(world.weather)}`);
      await scenario(world);
      checkDeadlines(world);
    }, seed);
  } catch (error) {
    world.violations.push(`not everyone finished: ${error.stack}`);
  }
  const { violations, counts, repo, weather, github } = world;
  if (weather.store === "git") world.count("runs on the git store");
  world.count("requests over a budget", github.requests.filter(({ wasLimited }) => wasLimited).length);
  for (const { at, branch, to, token } of trace ? repo.moves.slice(1) : [])
    world.note(`${token ?? "-"} moves ${branch}: ${to ? JSON.stringify(jsonOf(to)) : "removed"}`, at);
  return { violations, counts, lastCommit: repo.moves.at(-1).to?.sha };
}
