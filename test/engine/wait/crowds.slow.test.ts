// The benchmark's crowds stay inside one token's limits. Time here is virtual, so nothing depends on the machine.
import { expect, test } from "vitest";
import { crowd, CROWDS, emptiedLine } from "../../bench/crowd.js";

/** More than one token's limits can serve at full speed: all in one instant, or a hundred within the hour. */
const isBurst = ([name, { jobs }]) => name.endsWith("at once") || jobs >= 100;

// These limits are ceilings. They leave room on purpose, since a simple policy is worth more than the last point.
test.each(Object.entries(CROWDS).filter((each) => !isBurst(each)))("%s", async (_, sizes) => {
  const result = await crowd(sizes);
  expect(result).toMatchObject({ failed: 0, overlaps: 0, overtaken: 0, limited: 0 });
  expect(result.idle).toBeLessThan(0.08);
  expect(result.requestsAJob).toBeLessThan(24);
  expect(Math.max(result.restAnHour, result.graphqlAnHour)).toBeLessThan(800);
  expect(result.slowestReleaseMs).toBeLessThan(5000);
});

test.each(Object.entries(CROWDS).filter(isBurst))("%s are slowed, and none fails", async (_, sizes) => {
  const result = await crowd(sizes);
  expect(result).toMatchObject({ failed: 0, overlaps: 0 });
  expect(Math.max(result.restAnHour, result.graphqlAnHour)).toBeLessThan(950);
  expect(result.slowestReleaseMs).toBeLessThan(65_000);
  expect(result.idle).toBeLessThan(sizes.arrivalMs > 1000 ? 0.25 : 0.6);
});

test.each(["cancelled", "killed"])(
  "a line of which 19 in 20 are %s at once leaves the key idle under a minute",
  async (how) => expect(await emptiedLine({ waiters: 20, how })).toBeLessThan(60_000),
);
