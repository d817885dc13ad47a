import { expect, test } from "vitest";
import { firstViolation, MUTATIONS } from "./mutations.js";
import { simulate } from "./simulate.js";

test("400 seeds break no guarantee, and meet every kind of fault", async () => {
  const met = new Set<string>();
  for (let seed = 1; seed <= 400; seed++) {
    const { violations, counts } = await simulate(seed);
    expect(violations, `replay it with: npm run simulate -- --seed ${seed}`).toEqual([]);
    for (const name of Object.keys(counts)) met.add(name);
  }
  const kinds = [
    "late writes",
    "kills",
    "pauses",
    "aborts",
    "lock-action holds",
    "waiters passed over",
    "OUTCOME_UNKNOWN",
    "jobs",
    "turns",
    "deployments",
  ];
  expect([...met]).toEqual(expect.arrayContaining(kinds));
});

test("a seed replays exactly", async () => {
  for (let seed = 1; seed <= 30; seed++) expect(await simulate(seed)).toEqual(await simulate(seed));
});

test.for(Object.keys(MUTATIONS))("it catches a library in which %s", async (name) => {
  const violation = await firstViolation(name);
  console.info(`${name}: ${violation}`);
  expect(violation).toMatch(/^seed \d+: /);
});
