// The bundle's entry: runs the seeds that its argument names, and prints what they found as JSON.
import "../helpers/environment.js";
import { simulate } from "./simulate.js";

export interface Batch {
  from: number;
  seeds: number;
  isTraced?: boolean;
  /** A pattern. The batch ends with the first seed that has such a violation. */
  stopsAt?: string;
}

const { from, seeds, isTraced, stopsAt }: Batch = JSON.parse(process.argv[2]);
const found = { failures: [], counts: {}, lastCommits: [], trace: [] };
for (let seed = from; seed < from + seeds; seed++) {
  const { violations, counts, lastCommit } = await simulate(
    seed,
    isTraced ? (line) => found.trace.push(line) : undefined,
  );
  if (violations.length > 0) found.failures.push({ seed, violations });
  for (const name in counts) found.counts[name] = (found.counts[name] ?? 0) + counts[name];
  found.lastCommits.push(lastCommit);
  if (stopsAt && violations.some((each) => new RegExp(stopsAt).test(each))) break;
}
console.log(JSON.stringify(found));
