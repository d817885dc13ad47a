import { jsonOf, lockActionMessage } from "../helpers/repository.js";
import type { Client } from "./client.js";
import { FAULTY_MS } from "./faults.js";
import type { LockRun } from "./lock-run.js";
import { believe } from "./observed.js";

/** Reads the head, commits on it and fast-forwards, with no line and no ids. Its unlock gives up if the head moves. */
export async function actAsLockAction(client: Client, run: LockRun) {
  const { world } = client;
  const { random, clock, repo } = world;
  const key = random.pick(run.keys);
  const branch = `lock__${key}`;
  const flight = () => clock.sleep(random.between(50, 400));
  let own;
  while (!own) {
    if (clock.elapsed > FAULTY_MS) return;
    const head = repo.heads.get(branch);
    await flight();
    if (repo.heads.get(branch) !== head || (head && jsonOf(head).state === "lock")) await clock.sleep(1000);
    else own = repo.append(branch, lockActionMessage("lock", { runId: 7 }));
  }
  const belief = believe(client, { key, id: own.sha }, {});
  run.beliefs.push(belief);
  world.count("lock-action holds");
  await clock.sleep(random.between(0, 1 << random.between(8, 13)));
  belief.to = clock.now;
  await flight();
  // After a forced release the key may be another's, which lock-action would free. That is its fault, not ours.
  if (repo.heads.get(branch) !== own) {
    const { token } = repo.moves.find(({ from }) => from === own);
    return world.expect(token.startsWith("sweep"), () => `a write on ${key} made lock-action give up its unlock`);
  }
  // With remove_key_when_unlock, it deletes the branch in place of an unlock.
  if (world.weather.removals) repo.move(branch, undefined);
  else repo.append(branch, lockActionMessage("unlock", { runId: 7 }));
}
