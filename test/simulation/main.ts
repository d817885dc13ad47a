// npm run simulate [-- --seeds N --from N], or -- --seed N to replay one with its trace.
import "../support/environment.js";
import { fork } from "node:child_process";
import { once } from "node:events";
import { availableParallelism } from "node:os";
import { parseArgs } from "node:util";
import { simulate } from "./simulate.js";

const BATCH = 2000;
const text = { type: "string" } as const;
const { values } = parseArgs({
  options: { seed: text, seeds: { ...text, default: "100000" }, from: { ...text, default: "1" } },
});
const [from, seeds] = [Number(values.from), Number(values.seeds)];
if (![from, seeds, Number(values.seed ?? 0)].every(Number.isSafeInteger)) throw new Error("Seeds are whole numbers.");

const total = { failures: [], counts: {} };
function add({ failures, counts }) {
  total.failures.push(...failures);
  for (const name in counts) total.counts[name] = (total.counts[name] ?? 0) + counts[name];
}

if (values.seed !== undefined) {
  const lines: string[] = [];
  const { violations } = await simulate(Number(values.seed), (line) => lines.push(line));
  console.log(
    [
      ...lines.sort((a, b) => parseFloat(a) - parseFloat(b)),
      ...(violations.length > 0 ? violations : ["No violation."]),
    ].join("\n"),
  );
  process.exitCode = Math.sign(violations.length);
} else if (process.send) {
  for (let seed = from; seed < from + seeds; seed++) {
    const { violations, counts } = await simulate(seed);
    add({ failures: violations.slice(0, 1).map((violation) => `seed ${seed}: ${violation.split("\n")[0]}`), counts });
  }
  process.send(total, () => process.disconnect());
} else {
  let [next, done] = [from, 0];
  const size = Math.min(BATCH, Math.ceil(seeds / availableParallelism()));
  const work = async () => {
    while (next < from + seeds) {
      const count = Math.min(size, from + seeds - next);
      const child = fork(process.argv[1], ["--from", String(next), "--seeds", String(count)]);
      next += count;
      child.on("message", add);
      const [code] = await once(child, "close");
      if (code !== 0) throw new Error(`A batch ended with ${code}.`);
      console.error(`${(done += count)} seeds, ${total.failures.length} failed`);
    }
  };
  await Promise.all(Array.from({ length: availableParallelism() }, work));
  console.log([...total.failures.slice(0, 30), JSON.stringify(total.counts, null, 2)].join("\n"));
  console.log(`${seeds - total.failures.length} passed, ${total.failures.length} failed`);
  process.exitCode = Math.sign(total.failures.length);
}
