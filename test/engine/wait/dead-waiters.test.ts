// Waiters whose job dies hold nobody up for long, even where the holder's dies with them.
import { describe, expect, test } from "vitest";
import { inWorld } from "../../helpers/in-process.js";
import { RateLimits } from "../../helpers/rate-limits.js";
import { sleep } from "../../helpers/virtual-clock.js";

const CASES = [
  { name: "the second in line", dead: 1, withinMs: 90_000 },
  { name: "a waiter further back that has a pollInterval", dead: 5, options: { pollInterval: "5s" }, withinMs: 90_000 },
  { name: "a waiter that saves requests", dead: 1, spent: 600, withinMs: 600_000 },
];

describe.each(CASES)("$name", ({ dead, options, spent, withinMs }) => {
  test(
    "gets the key when the holder and all ahead of it die together",
    inWorld(async ({ client, clock, github }) => {
      if (spent) (github.limits = new RateLimits()).spend("rest", spent, clock.now);
      const jobs = Array.from({ length: 1 + dead }, () => client());
      const processes = { isKilled: false };
      for (const job of jobs) {
        clock.after(0, () => void job.acquire("k", { heldUntil: "job", wait: "2h" }), processes);
        await clock.sleep(3000, null);
      }
      const taken = client().acquire("k", { wait: "2h", ...options });
      await sleep(300_000);
      processes.isKilled = true;
      for (const job of jobs) job.end();
      const diedAt = clock.elapsed;
      await taken;
      expect(clock.elapsed - diedAt).toBeLessThan(withinMs);
    }),
  );
});
