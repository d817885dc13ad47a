// The plainest polling policy there is. It stands in for the library's, to show that safety does not rest on that.
import { jobOf } from "../../src/engine/record/jobs.js";
import type { PollingPolicy } from "../../src/engine/wait/policy.js";

export const everySecond: PollingPolicy = {
  shouldJoin: () => true,
  mayTake: () => true,
  graceStart: () => 0,
  jobsToCheck: (_, { blockers, ahead }) => [...blockers, ...ahead.map(jobOf)],
  nextPause: () => ({ ms: 1000 }),
  leaving: () => ({ delayMs: 0, tries: Infinity }),
};
