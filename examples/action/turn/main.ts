import type { Sequence } from "branch-lock";
import { SECOND } from "../../../src/support/time.js";
import {
  choice,
  invalid,
  keepForPostStep,
  number,
  recall,
  refuseEmpty,
  remember,
  required,
  secondsAsMs,
  text,
  warnOfEmpty,
} from "../inputs.js";
import { log, runStep } from "../step.js";
import { openSequence, SEQUENCE_INPUTS, sequenceName } from "./sequence.js";

type Part = (sequence: Sequence, signal: AbortSignal) => Promise<void>;

/** matrix-lock's defaults, for where only one of the two is given. */
const RETRY = { count: 6, delayMs: 10_000 };

function longestWaitMs(): number | undefined {
  const [count, delayMs] = [number("retry-count"), secondsAsMs("retry-delay")];
  if (count !== undefined && count < 0) throw invalid("retry-count", "a number, 0 or more");
  const retriesMs = (count ?? delayMs) === undefined ? undefined : (count ?? RETRY.count) * (delayMs ?? RETRY.delayMs);
  return secondsAsMs("max_wait_seconds") ?? retriesMs;
}

async function init(sequence: Sequence, signal: AbortSignal): Promise<void> {
  const onFailure =
    text("on_failure") === undefined ? undefined : choice("on_failure", { stop: "stop", skip: "skip" } as const);
  await sequence.init(required("order"), { onFailure, wait: longestWaitMs(), signal });
}

/** `spentMs` is how much of the step's wait is used up. */
async function wait(sequence: Sequence, signal: AbortSignal, spentMs = 0): Promise<void> {
  const id = required("id");
  keepForPostStep(SEQUENCE_INPUTS);
  const longestMs = longestWaitMs();
  await sequence.startTurn(id, { wait: longestMs && Math.max(1, longestMs - spentMs), signal });
  // matrix-lock's `continue` needs no id.
  if (text("step") !== undefined) remember("TURN", sequenceName(), id);
}

async function end(sequence: Sequence): Promise<void> {
  refuseEmpty("id");
  const id = text("id") ?? recall("TURN", sequenceName()) ?? required("id");
  log.info(`The turn of "${id}" ${(await sequence.continue(id)) ? "is over" : "was over already"}.`);
}

async function initAndWait(sequence: Sequence, signal: AbortSignal): Promise<void> {
  // A mistake shows before anything is written.
  required("id");
  const startedAt = performance.now();
  await init(sequence, signal);
  // Whole seconds, so that the log shows the wait as it was given unless `init` was held up.
  await wait(sequence, signal, Math.floor((performance.now() - startedAt) / SECOND) * SECOND);
}

await runStep({ id: "id", ids: "order" }, async (signal) => {
  refuseEmpty("step", "name");
  warnOfEmpty({ key_prefix: "the branch has no prefix", on_failure: "a failure stops the later legs" });
  const part = text("step") === undefined ? initAndWait : choice<Part>("step", { init, wait, continue: end });
  await part(openSequence(), signal);
});
