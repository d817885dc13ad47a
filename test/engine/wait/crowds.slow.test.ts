// The benchmark's crowds stay inside one token's limits. Time here is virtual, so nothing depends on the machine.
import { expect, test } from "vitest";
import { crowd, CROWDS, emptiedLine } from "../../bench/crowd.js";

test.each(Object.entries(CROWDS).filter(([, { jobs }]) => jobs <= 100))("%s", async (_, sizes) => {
  const result = await crowd(sizes);
  expect(result).toMatchObject({ failed: 0, overlaps: 0, overtaken: 0, limited: 0 });
  expect(result.idle).toBeLessThan(0.05);
  expect(result.requestsAJob).toBeLessThan(24);
  expect(result.restAnHour).toBeLessThan(750);
  expect(result.graphqlAnHour).toBeLessThan(830);
  expect(result.slowestReleaseMs).toBeLessThan(5000);
});

test("256 jobs that come at once are slowed by the limits, and leave enough for releases and other workflows", async () => {
  const result = await crowd(CROWDS["One key, 256 jobs of 30 s at once"]);
  expect(result).toMatchObject({ failed: 0, overlaps: 0 });
  expect(result.idle).toBeLessThan(0.25);
  expect(result.restAnHour).toBeLessThan(900);
  expect(result.graphqlAnHour).toBeLessThan(950);
  expect(result.slowestReleaseMs).toBeLessThan(90_000);
});

test.each(["cancelled", "killed"])(
  "a line of which 19 in 20 are %s at once leaves the key idle under a minute",
  async (how) => expect(await emptiedLine({ waiters: 20, how })).toBeLessThan(60_000),
);
