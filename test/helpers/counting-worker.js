// Adds to a counter under the lock, with a pause between reading and writing, and prints each value that it wrote.
import { readFileSync, writeFileSync, writeSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { createLocks, gitStore } from "branch-lock";

const [folder, holds, death] = process.argv.slice(2);
const locks = createLocks({ store: gitStore(join(folder, "locks.git")), logger: {} });
const counter = join(folder, "counter");

for (let hold = 0; hold < Number(holds); hold++) {
  const dieIf = (moment) => death === moment && hold >= 3 && process.kill(process.pid, "SIGKILL");
  await locks.withLock("counter", { wait: "9m", ttl: "10s", onWait: () => dieIf("waiting") }, async () => {
    const value = Number(readFileSync(counter, "utf8")) + 1;
    await sleep(5);
    dieIf("holding");
    writeFileSync(counter, String(value));
    writeSync(1, `${value}\n`);
  });
}
