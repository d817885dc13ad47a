// Renewals are writes, of which GitHub allows a repository 500 an hour.
import { expect, test } from "vitest";
import { inWorld } from "../../helpers/in-process.js";
import { RateLimits } from "../../helpers/rate-limits.js";
import { sleep } from "../../helpers/virtual-clock.js";

const warningsIn = (log: string[]) => log.filter((line) => line.startsWith("warning"));

test(
  "fifteen holders at the default ttl keep their holds for two hours",
  inWorld(async ({ client, github, log, network }) => {
    github.limits = new RateLimits();
    const hold = async (_, index) => {
      await sleep(index * 5000);
      await client({ octokit: network.bareClient("token") }).withLock(`k${index}`, { ttl: "5m" }, () =>
        sleep(7_200_000),
      );
    };
    await Promise.all(Array.from({ length: 15 }, hold));
    expect(warningsIn(log)).toEqual([]);
  }),
);

test.each([
  { ttl: "10s", holders: 1, warns: true },
  { ttl: "20s", holders: 1, warns: false },
  { ttl: "1m", holders: 4, warns: true },
  { ttl: "1m", holders: 3, warns: false },
])("$holders holders at a ttl of $ttl are warned at once: $warns", ({ ttl, holders, warns }) =>
  inWorld(async ({ client, github, log }) => {
    github.limits = new RateLimits();
    for (let other = 1; other < holders; other++) await client().acquire("k", { ttl, shared: true });
    const warnings = await client().withLock("k", { ttl, shared: true }, () => warningsIn(log));
    expect(warnings).toEqual(
      warns ? [expect.stringMatching(/writes an hour, and GitHub allows 500.*longer "ttl"/)] : [],
    );
  })(),
);

test(
  "a lock that is printed shows its key, id and token, and nothing of its connection",
  inWorld(async ({ client }) => {
    const lock = await client().acquire("k");
    expect(Object.keys(JSON.parse(JSON.stringify(lock)))).toEqual(["key", "id", "fencingToken"]);
  }),
);
