import type { DeployLock, DeployLockOptions, DeployLocks } from "branch-lock";
import * as v from "valibot";
import { readEvent } from "../../../src/ci/context.js";
import { undoneOnCancel } from "../../../src/recipes/deploy/cancel.js";
import { describeDeployLock, standingOf } from "../../../src/recipes/deploy/status.js";
import {
  choice,
  flag,
  keepForPostStep,
  refusal,
  refuseEmpty,
  required,
  secondsAsMs,
  text,
  warnOfEmpty,
} from "../inputs.js";
import { log, runStep, setOutputs } from "../step.js";
import { DEPLOYS_INPUTS, openDeploys } from "./deploys.js";

type Mode = (deploys: DeployLocks, signal: AbortSignal) => Promise<void>;

const INPUT_NAMES = {
  environments: text("environments") === undefined ? "order" : "environments",
  defaultEnvironment: "environment",
  name: "name",
  owner: "owner",
  reason: "reason",
  message: "reason",
  ttl: "ttl",
  order: "order",
  task: "task",
  sha: "sha",
};

const ClosedPullRequest = v.object({ action: v.literal("closed"), pull_request: v.object({ number: v.number() }) });

/** For an input that reads as a limit on what the mode does, and would be none. */
function refuseGiven(name: string, why: string): void {
  if (text(name) !== undefined) throw refusal(`This mode does not take "${name}": ${why}.`);
}

function lockOptions(signal: AbortSignal): DeployLockOptions & { signal: AbortSignal } {
  const wait = secondsAsMs("max_wait_seconds") || undefined;
  return { owner: text("owner"), reason: text("reason"), ttl: text("ttl"), wait, signal };
}

function report(result: object, standing: DeployLock[]): void {
  setOutputs({ result: JSON.stringify(result) });
  for (const each of standing) log.info(describeDeployLock(each));
}

function reportRelease(released: boolean): void {
  setOutputs({ released });
  if (!released) log.info("Nothing was unlocked.");
}

async function deploy(deploys: DeployLocks, signal: AbortSignal): Promise<void> {
  const [environment, record] = [required("environment"), text("order") !== undefined];
  const promotion = record && { sha: required("sha"), rollback: flag("rollback"), record };
  keepForPostStep(DEPLOYS_INPUTS);
  const { fencingToken } = await deploys.startDeployment(environment, { ...lockOptions(signal), ...promotion });
  setOutputs({ fencing_token: fencingToken });
}

async function finish(deploys: DeployLocks, signal: AbortSignal): Promise<void> {
  const environment = required("environment");
  const released = await deploys.finishDeployment(environment, { jobStatus: text("job_status"), signal });
  setOutputs({ released });
  if (released) log.info(`"${environment}" is released.`);
}

async function lock(deploys: DeployLocks, signal: AbortSignal): Promise<void> {
  const environment = required("environment");
  const take = (options: DeployLockOptions): Promise<DeployLock> => deploys.lock(environment, options);
  const taken = await undoneOnCancel(deploys, environment, lockOptions(signal), take);
  report(taken, []);
}

async function unlock(deploys: DeployLocks): Promise<void> {
  refuseGiven("owner", "it removes anyone's lock");
  reportRelease(await deploys.unlock(required("environment"), { message: text("reason"), force: flag("force") }));
}

async function details(deploys: DeployLocks): Promise<void> {
  const found = await deploys.details(text("environment"));
  setOutputs({ locked: found.locked });
  report(found, standingOf(found));
  if (!found.locked) log.info(found.environment ? `"${found.environment}" is free.` : "Deployments are not frozen.");
}

async function freeze(deploys: DeployLocks, signal: AbortSignal): Promise<void> {
  refuseGiven("environment", "the freeze is on every environment");
  const answer = await undoneOnCancel(deploys, undefined, lockOptions(signal), (options) => deploys.freeze(options));
  report(answer, answer.running);
}

async function unfreeze(deploys: DeployLocks): Promise<void> {
  refuseGiven("environment", "the freeze is on every environment");
  refuseGiven("owner", "it lifts anyone's freeze");
  reportRelease(await deploys.unfreeze({ message: text("reason") }));
}

async function event(deploys: DeployLocks): Promise<void> {
  refuseGiven("owner", "a lock is its commenter's");
  refuseGiven("ttl", "a comment gives its own, with --ttl");
  const payload = readEvent();
  if (!payload) throw refusal("The event that started this run cannot be read.");
  if (v.is(ClosedPullRequest, payload)) {
    const freed = await deploys.releasePullRequest(payload.pull_request.number);
    setOutputs({ triggered: true, unlocked_environments: freed.join() });
    if (freed.length === 0) log.info("The pull request had no lock.");
    return;
  }
  const result = await deploys.handleComment(payload);
  setOutputs({ triggered: result !== undefined });
  if (result?.ok === false) throw refusal(`The comment was refused. ${result.reply}`);
  log.info(result?.reply ?? "The event is no command in a new comment, and no closed pull request.");
}

await runStep(INPUT_NAMES, async (signal) => {
  const mode = choice<Mode>("mode", { deploy, finish, lock, unlock, details, freeze, unfreeze, event });
  refuseEmpty("environment", "environments", "owner", "order", "task", "name");
  warnOfEmpty({
    key_prefix: "the branch has no prefix",
    ttl: "nothing lapses",
    branch_deploy: "its locks are not obeyed",
  });
  await mode(openDeploys(), signal);
});
