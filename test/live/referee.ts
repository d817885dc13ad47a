// The steps of .github/workflows/live.yml that start the contest, judge it and clean up after it.
import { appendFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { createLocks, formatAudit } from "../../src/index.js";
import { removeBranches } from "./remove-branches.js";
import { faultsIn } from "./verdict.js";

const POLL_MS = 5000;
/** Less than the legs wait for the key, so that they go on when one of them never comes. */
const GATE_TIMEOUT_MS = 20 * 60_000;

const { NAME: name, LEGS, GITHUB_RUN_ID, GITHUB_STEP_SUMMARY } = process.env;

const COMMANDS = {
  async "open-gate"(legs: string[]) {
    const [locks, deadline] = [createLocks(), performance.now() + GATE_TIMEOUT_MS];
    try {
      while ((await locks.check(name)).waiters.length < legs.length) {
        if (performance.now() > deadline) throw new Error("Not every leg has joined the line. See their logs.");
        await sleep(POLL_MS);
      }
    } finally {
      await locks.release(name, { owner: "gate" });
    }
  },
  async audit(legs: string[]) {
    const audit = await createLocks().audit(name, { all: true });
    console.log(formatAudit(audit, "table"));
    appendFileSync(GITHUB_STEP_SUMMARY, formatAudit(audit, "markdown"));
    const faults = faultsIn(audit, legs);
    if (faults.length > 0) throw new Error(`The audit shows that:\n${faults.join("\n")}`);
  },
  /** `prune` would keep whatever a failed leg has left unfinished. This also covers the run's earlier attempts. */
  async "clean-up"() {
    for (const kind of ["lock", "queue", "sequence"]) await removeBranches({}, `${kind}__live-${GITHUB_RUN_ID}-`);
  },
};

try {
  const command = COMMANDS[process.argv[2]];
  if (!command || !name || !LEGS || !GITHUB_RUN_ID)
    throw new Error(`This is a step of the live workflow, which gives it one of: ${Object.keys(COMMANDS).join(", ")}.`);
  await command(LEGS.split(","));
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
