// Each action speaks of its own inputs.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { action } from "../helpers/processes.js";
import { useSteps } from "../helpers/steps.js";

const steps = useSteps();

/** Too long for any text, and no name, number or duration. */
const BAD = `\x01${"x".repeat(33_000)}`;

/** For each action, inputs that work, and what must differ from them for one input to be read. */
const USES = {
  "": {
    usual: { mode: "lock", key: "k" },
    any_of: { key: undefined },
    all_of: { key: undefined },
    lock_id: { mode: "assert" },
    fail_if_locked: { mode: "check" },
  },
  turn: { usual: { order: "a", id: "a" } },
  queue: {
    usual: { action: "start-job", queue_name: "q" },
    job_payload: { action: "create-job" },
    job_claim: { action: "finish-job" },
  },
  deploy: {
    usual: { mode: "deploy", environment: "staging", order: "staging" },
    force: { mode: "unlock" },
    label: { mode: "freeze", environment: undefined },
    until: { mode: "lock" },
    held_until: { mode: "lock" },
  },
};

test.each(Object.entries(USES))(
  "the action %j names each input that is given a bad value",
  async (name, uses) => {
    const { inputs } = parse(readFileSync(join(action(name), "action.yml"), "utf8"));
    // The runner gives job_status, and only a post step reads it.
    for (const input of Object.keys(inputs).filter((each) => each !== "job_status")) {
      const { log } = await steps.job().uses(name, { ...uses.usual, ...uses[input], [input]: BAD });
      const [complaint = ""] = /^::(error|warning)::.{0,300}/m.exec(log) ?? [];
      expect.soft(complaint, input).toContain(`"${input}"`);
      expect.soft(complaint, input).not.toMatch(/the options|the context|milliseconds|"[a-z]+[A-Z]\w+"/);
    }
  },
  300_000,
);

test("a step says once what it took, advises only where it fails, and knows its own job's hold", async () => {
  const job = steps.job();
  const { log } = await job.uses("", { mode: "lock", key: "k" });
  expect(log.match(/^Locked .*/gm)).toEqual([expect.stringMatching(/even if this job ends first.*"held_until"/)]);
  const [again, other, check] = await Promise.all([
    job.uses("", { mode: "lock", key: "k" }),
    steps.job().uses("", { mode: "lock", key: "k" }),
    steps.job().uses("", { mode: "check", key: "k" }),
  ]);
  expect(again.log).toMatch(/This job already holds.*"owner".*"reentrant"/);
  expect(other.log).toContain('Allow a wait with "max_wait_seconds"');
  expect(check).toMatchObject({ code: 0, log: expect.stringMatching(/"k" is held by ada since \S+ \(\S+\)\.$/m) });
});
