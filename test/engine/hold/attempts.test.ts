// A context with no attempt has GitHub asked for it, which may not answer.
import { expect, test } from "vitest";
import { BAD_GATEWAY } from "../../helpers/github.js";
import { inWorld } from "../../helpers/in-process.js";

/** Answers whether a re-run can take the key from a first attempt that could not ask that many times. */
async function rerunGetsIn({ client, github, repo }, failures: number) {
  github.failNext(({ route }) => route.startsWith("/actions/runs"), { reply: BAD_GATEWAY }, failures);
  const first = client({ context: { runId: 7, runAttempt: undefined } });
  await first.acquire("k", { heldUntil: "run" });
  first.end();
  github.fault = () => undefined;
  Object.assign(repo.runs[0], { status: "in_progress", run_attempt: 2 });
  return (await client({ context: { runId: 7, runAttempt: 2 } }).tryAcquire("k")) !== undefined;
}

test(
  "a hold whose attempt could not be had at first does not last into a re-run",
  inWorld(async (world) => {
    expect(await rerunGetsIn(world, 1)).toBe(true);
    expect(world.log.join()).not.toContain("warning");
  }),
);

test(
  "a hold whose attempt cannot be had at all says that it may",
  inWorld(async (world) => {
    expect(await rerunGetsIn(world, Infinity)).toBe(false);
    expect(world.log.filter((line) => /^warning: .*last into a re-run/.test(line))).toHaveLength(1);
  }),
);
