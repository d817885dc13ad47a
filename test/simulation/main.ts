// npm run simulate [-- --seeds N --from N], or -- --seed N to replay one with its trace.
import { availableParallelism } from "node:os";
import { parseArgs } from "node:util";
import { removeScratch } from "../helpers/processes.js";
import { buildSimulation } from "./runner.js";

const BATCH = 2000;
const text = { type: "string" } as const;
const { values } = parseArgs({
  options: { seed: text, seeds: { ...text, default: "100000" }, from: { ...text, default: "1" } },
});
const [from, seeds] = [Number(values.from), Number(values.seeds)];
if (![from, seeds, Number(values.seed ?? 0)].every(Number.isSafeInteger)) throw new Error("Seeds are whole numbers.");

process.on("exit", removeScratch);
const run = await buildSimulation();

if (values.seed !== undefined) {
  const { trace, failures } = await run({ from: Number(values.seed), seeds: 1, isTraced: true });
  trace.sort((a, b) => parseFloat(a) - parseFloat(b));
  console.log([...trace, ...(failures[0]?.violations ?? ["No violation."])].join("\n"));
  process.exitCode = failures.length;
} else {
  const [failures, counts] = [[], {}];
  let [next, done] = [from, 0];
  const size = Math.min(BATCH, Math.ceil(seeds / availableParallelism()));
  const work = async () => {
    while (next < from + seeds) {
      const batch = { from: next, seeds: Math.min(size, from + seeds - next) };
      next += batch.seeds;
      const found = await run(batch);
      failures.push(...found.failures.map(({ seed, violations }) => `seed ${seed}: ${violations[0].split("\n")[0]}`));
      for (const name in found.counts) counts[name] = (counts[name] ?? 0) + found.counts[name];
      const newly = found.failures.slice(0, 10).map(({ seed }) => `, seed ${seed}`);
      console.error(`${(done += batch.seeds)} seeds, ${failures.length} failed${newly.join("")}`);
    }
  };
  await Promise.all(Array.from({ length: availableParallelism() }, work));
  console.log([...failures.slice(0, 60), JSON.stringify(counts, Object.keys(counts).sort(), 2)].join("\n"));
  console.log(`${seeds - failures.length} passed, ${failures.length} failed`);
  process.exitCode = Math.sign(failures.length);
}
