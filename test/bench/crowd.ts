// Many jobs want one key, on a virtual clock, with GitHub's limits modelled and a 100 ms round trip.
import { createLocks } from "../../src/index.js";
import { createWorld } from "../support/in-process.js";
import { RateLimits } from "../support/rate-limits.js";
import { sleep, virtually } from "../support/virtual-clock.js";

export function crowd({ jobs, arrivalMs, holdMs, seed = 1, options = {} }) {
  return virtually(async (clock) => {
    const { github, network, connection } = createWorld(clock);
    github.limits = new RateLimits();
    network.latencyMs = () => 40 + 20 * Math.random();
    const served: number[] = [];
    let [inside, overlaps] = [0, 0];
    const results = await Promise.allSettled(
      Array.from({ length: jobs }, async (_, job) => {
        const arrival = (job / jobs) * arrivalMs;
        await sleep(arrival);
        const settings = connection({ octokit: network.bareClient("token") });
        try {
          // As the action does it: no look between lock and unlock.
          const lock = await createLocks(settings).acquire("production", { wait: "6h", heldUntil: "job", ...options });
          served.push(arrival);
          if (inside++ > 0) overlaps++;
          await sleep(holdMs);
          inside--;
          await lock.release();
        } finally {
          settings.end();
        }
      }),
    );
    const answered = github.billed.filter(({ wasLimited }) => !wasLimited);
    return {
      failed: results.filter(({ status }) => status === "rejected").length,
      overlaps,
      minutes: clock.elapsed / 60_000,
      idle: 1 - (jobs * holdMs) / clock.elapsed,
      requests: answered.length,
      rest: answered.filter(({ route }) => route !== "/graphql").length,
      writes: answered.filter(({ isWrite }) => isWrite).length,
      limited: github.requests.filter(({ wasLimited }) => wasLimited).length,
      /** Pairs served out of order that arrived over two seconds apart. */
      overtaken: served.reduce(
        (sum, arrival, index) => sum + served.slice(index).filter((later) => later < arrival - 2000).length,
        0,
      ),
      github,
    };
  }, seed);
}
