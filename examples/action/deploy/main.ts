import type { DeployLock, DeployLockOptions, DeployLocks, EnvironmentLockOptions } from "branch-lock";
import * as v from "valibot";
import { readEvent } from "../../../src/ci/context.js";
import { undoneOnCancel } from "../../../src/recipes/deploy/cancel.js";
import { describeDeployLock, standingOf } from "../../../src/recipes/deploy/status.js";
import { isHeld } from "../../../src/support/errors.js";
import { NO_OPTIONS, Words } from "../../../src/support/wording.js";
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
  until: "until",
  label: "label",
  override: "override",
  heldUntil: "held_until",
  record: "record",
  environmentUrl: "environment_url",
  commands: "commands",
};

/** Inputs that only some modes read. Another mode refuses them, since the workflow's author counts on their effect. */
const MODES_OF_INPUT = {
  label: ["freeze", "unfreeze"],
  until: ["lock", "freeze"],
  held_until: ["lock"],
  override: ["deploy"],
  environment_url: ["deploy", "finish"],
};

const ClosedPullRequest = v.object({ action: v.literal("closed"), pull_request: v.object({ number: v.number() }) });

/** Refuses an input that this mode would ignore, where that could mislead. */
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

/** Runs `take`, and sets the output `locked`. If something is in the way, the output `result` says what. */
async function takeOrExplain(deploys: DeployLocks, environment: string, take: () => Promise<void>): Promise<void> {
  const mayBeLocked = flag("ignore_already_locked_error");
  try {
    await take();
    setOutputs({ locked: true });
  } catch (error) {
    setOutputs({ locked: false });
    if (!mayBeLocked || !isHeld(error)) throw error;
    const message = new Words(NO_OPTIONS).explain(error);
    log.info(message);
    report({ ...(await deploys.details(environment)), message }, []);
  }
}

async function deploy(deploys: DeployLocks, signal: AbortSignal): Promise<void> {
  const [environment, hasOrder] = [required("environment"), text("order") !== undefined];
  const record = text("record") === undefined ? hasOrder : flag("record");
  const options = {
    ...lockOptions(signal),
    ...((hasOrder || record) && { sha: required("sha"), rollback: flag("rollback"), record }),
    override: text("override"),
    environmentUrl: text("environment_url"),
  };
  keepForPostStep(DEPLOYS_INPUTS);
  await takeOrExplain(deploys, environment, async () => {
    const { fencingToken } = await deploys.startDeployment(environment, options);
    setOutputs({ fencing_token: fencingToken });
  });
}

async function finish(deploys: DeployLocks, signal: AbortSignal): Promise<void> {
  const environment = required("environment");
  const options = { jobStatus: text("job_status"), environmentUrl: text("environment_url"), signal };
  const released = await deploys.finishDeployment(environment, options);
  setOutputs({ released });
  if (released) log.info(`"${environment}" is released.`);
}

async function lock(deploys: DeployLocks, signal: AbortSignal): Promise<void> {
  const environment = required("environment");
  const heldUntil = text("held_until") as EnvironmentLockOptions["heldUntil"];
  const options = { ...lockOptions(signal), until: text("until"), heldUntil };
  await takeOrExplain(deploys, environment, async () => {
    report(await undoneOnCancel(deploys, environment, options, () => deploys.lock(environment, options)), []);
  });
}

async function unlock(deploys: DeployLocks): Promise<void> {
  const options = { message: text("reason"), owner: text("owner"), force: flag("force") };
  reportRelease(await deploys.unlock(required("environment"), options));
}

async function details(deploys: DeployLocks): Promise<void> {
  const found = await deploys.details(text("environment"));
  setOutputs({ locked: found.locked });
  report(found, standingOf(found));
  if (!found.locked) log.info(found.environment ? `"${found.environment}" is free.` : "Deployments are not frozen.");
}

async function freeze(deploys: DeployLocks, signal: AbortSignal): Promise<void> {
  refuseGiven("environment", "the freeze is on every environment");
  const options = { ...lockOptions(signal), until: text("until"), label: text("label") };
  const answer = await undoneOnCancel(deploys, undefined, options, () => deploys.freeze(options));
  report(answer, answer.running);
}

async function unfreeze(deploys: DeployLocks): Promise<void> {
  refuseGiven("environment", "the freeze is on every environment");
  refuseGiven("owner", "it lifts anyone's freeze");
  reportRelease(await deploys.unfreeze({ message: text("reason"), label: text("label") }));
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
  refuseEmpty("environment", "environments", "owner", "order", "task", "name", "label", "held_until");
  for (const [name, modes] of Object.entries(MODES_OF_INPUT))
    if (!modes.includes(required("mode").toLowerCase())) refuseGiven(name, `it is for ${modes.join(" and ")} mode`);
  warnOfEmpty({
    key_prefix: "the branch has no prefix",
    ttl: "nothing lapses",
    until: "it sets no end",
    record: "the deployment is recorded only if there is an order",
    commands: "the usual words apply",
    branch_deploy: "its locks are not obeyed",
  });
  await mode(openDeploys(), signal);
});
