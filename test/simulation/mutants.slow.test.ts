// The simulation is worth something only if it can fail. Each of these breaks one safeguard of the library.
import { expect, test } from "vitest";
import { buildSimulation, type Mutation } from "./runner.js";

/** With what the simulation must then report. */
const MUTANTS: Record<string, [Mutation, RegExp]> = {
  "every commit has the same id": [
    ["src/engine/commit/update.ts", "const commitId = newId();", 'const commitId = "same";'],
    /./,
  ],
  "a release ends any hold": [
    ["src/lock/rules.ts", "const hold = findHold(state, id);", "const [hold] = state.holders;"],
    /alive and not its own|twice|too many holders/,
  ],
  "an unclear write is taken to be over": [
    ["src/engine/commit/update.ts", "outcome: appended.outcome", 'outcome: "refused"'],
    /./,
  ],
  "an unclear write is not looked for": [
    ["src/engine/commit/unsettled-writes.ts", "commit.message.includes(commitId)", "false"],
    /./,
  ],
  "a ttl goes by the local clock": [
    ["src/engine/record/holds.ts", "expiresAt <= now.earliest", "expiresAt <= Date.now()"],
    /./,
  ],
  "nobody waits for those ahead in line": [
    ["src/engine/wait/line.ts", "turn.at <= now.earliest", "true"],
    /passed over|overtook/,
  ],
  "a wait overruns by ten minutes": [
    ["src/engine/wait/waiting.ts", "startedAt + wait :", "startedAt + wait + 600_000 :"],
    /past its deadline/,
  ],
  "a removal does not pause": [
    ["src/engine/commit/removal.ts", "if (leadMs > 0)", "if (false)"],
    /fencing token \d+ follows/,
  ],
  "a forced release ends whoever holds by then": [
    ["src/engine/hold/release-matching.ts", "=> hadStood(hold, asked)", "=> true"],
    /after it was asked for/,
  ],
  "a pool has no line": [
    ["src/engine/wait/pool-line.ts", "if (unserved <= 0) return turn;", "return turn;"],
    /overtook .* for pool/,
  ],
  "a queue's worker does not wait its turn": [
    ["src/recipes/queue/rules.ts", "isGoingOn && state.holders.length === 0", "state.holders.length === 0"],
    /overtook .* for queue/,
  ],
  "a deployment does not wait its turn": [
    ["src/recipes/deploy/rules.ts", "skipsLine ? AT_ONCE", "skipsLine || blockers.length === 0 ? AT_ONCE"],
    /overtook .* for environment/,
  ],
  "nobody asks about a waiter's job": [
    ["src/engine/record/jobs.ts", "job === undefined ? undefined : { attempt: LATEST_ATTEMPT, job }", "undefined"],
    /stood idle|Gave up/,
  ],
  "the git store takes a push that was cut short to be over": [
    ["src/store/git/store.ts", 'if (commit) return { outcome: "unclear", error };', ""],
    /and left .* held|after its call had ended/,
  ],
  "work that was told to stop counts as done": [
    ["src/engine/hold/outcome.ts", 'if (work.wasStopped) return "stopped";', ""],
    /its work did stop early/,
  ],
  "work whose hold was lost counts as done": [
    ["src/engine/hold/outcome.ts", 'if (work.wasLost) return "lost";', ""],
    /its work did stop early/,
  ],
  "a success is recorded without a check of the hold": [
    ["src/engine/hold/outcome.ts", "findHold(state, id) !== undefined }", "true, mayLag: true }"],
    /recorded as success/,
  ],
  "trouble with that check makes a success a failure": [
    [
      "src/recipes/deploy/outcome.ts",
      "confirmOutcome(ledger, id, work, operation)",
      'confirmOutcome(ledger, id, work, { ...operation, retryMs: 0 }).catch(() => ({ outcome: "failed" }))',
    ],
    /recorded as failure: its work did complete/,
  ],
  "a hold that is found gone is taken to have outlasted the work": [
    ["src/engine/hold/guard.ts", "loss ? wasLostAfterWork(ledger, loss, endedAt) : monotonicNow() >= deadline", "true"],
    /success under a lost hold/,
  ],
  "a second job gets a running turn": [
    ["src/recipes/sequence/rules.ts", 'own.state === "running" && this.takerOf(own) === "other"', "false"],
    /second job was given/,
  ],
  "a post step overrules a turn's own end": [
    ["src/recipes/sequence/rules.ts", "own.attempt === this.#attempt && !isOpen", "false"],
    /is done, though its work did fail|NOT_HOLDER|not the turn/,
  ],
};

test.for(Object.keys(MUTANTS))("the simulation catches a library in which %s", { timeout: 600_000 }, async (name) => {
  const [mutation, report] = MUTANTS[name];
  const run = await buildSimulation(mutation);
  const { failures } = await run({ from: 1, seeds: 5000, stopsAt: report.source });
  console.info(`${name}: seed ${failures.at(-1)?.seed}: ${failures.at(-1)?.violations[0].split("\n")[0]}`);
  expect(failures.at(-1)?.violations.join("\n") ?? "").toMatch(report);
});
