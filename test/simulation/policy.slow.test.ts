import { join } from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "../helpers/processes.js";
import { buildSimulation } from "./runner.js";

test("a policy that polls every second breaks no guarantee", { timeout: 600_000 }, async () => {
  const replacement = `require(${JSON.stringify(join(ROOT, "test/simulation/every-second.ts"))}).everySecond`;
  const swapped = await buildSimulation([
    "src/engine/wait/adaptive-policy.ts",
    "new AdaptivePolicy(context)",
    replacement,
  ]);
  const { failures, lastCommits } = await swapped({ from: 1, seeds: 500 });
  expect(failures).toEqual([]);
  // The swap took effect, since the same seeds now run differently.
  const usual = await (await buildSimulation())({ from: 1, seeds: 20 });
  expect(lastCommits.slice(0, 20)).not.toEqual(usual.lastCommits);
});

test("holders stay apart even if the line gives every caller its turn at once", { timeout: 600_000 }, async () => {
  const broken = await buildSimulation([
    "src/engine/wait/line.ts",
    "turn !== undefined && turn.at <= now.earliest",
    "true",
  ]);
  const violations = (await broken({ from: 1, seeds: 200 })).failures.flatMap((failure) => failure.violations);
  expect(violations.filter((each) => /overtook/.test(each))).not.toEqual([]);
  expect(violations.filter((each) => /too many holders|admitted past|overlaps/.test(each))).toEqual([]);
});
