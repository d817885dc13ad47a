// Runs a workflow on the stand-in: its scripts and actions for real, against a copy of the built actions.
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "yaml";
import { git } from "./common.js";
import { action, ROOT, scratch, startJob } from "./processes.js";

/** As actions/github-script does: the script is an async function's body, and `require` starts from the workspace. */
const GITHUB_SCRIPT = `
  import { createRequire } from "node:module";
  import * as core from "${import.meta.resolve("@actions/core")}";
  import * as exec from "${import.meta.resolve("@actions/exec")}";
  import { context, getOctokit } from "${import.meta.resolve("@actions/github")}";
  const names = { github: getOctokit("test-token"), context, core, exec, require: createRequire(process.cwd() + "/") };
  await new (async () => {}).constructor(...Object.keys(names), process.env.SCRIPT)(...Object.values(names));`;

/** The project of the examples: a deploy script, and no package.json. All its jobs share one workspace. */
export function exampleProject() {
  const folder = scratch();
  writeFileSync(join(folder, "deploy.sh"), '#!/bin/sh\necho "deployed $1" >> deployed\n', { mode: 0o755 });
  writeFileSync(join(folder, "deployed"), "");
  cpSync(join(ROOT, "examples/custom-action"), join(folder, ".github/actions/custom-action"), { recursive: true });
  return {
    create: () => folder,
    checkOut: () => undefined,
    install,
    deployed: () => readFileSync(join(folder, "deployed"), "utf8").match(/\S.*\S/g) ?? [],
  };
}

/** The same project as a clone, whose origin has a newer deploy script. That script says `deployed newest`. */
export function staleClone() {
  const [project, origin] = [exampleProject(), scratch()];
  const commit = (folder: string) => git(folder, "commit", "-m", "Change", "deploy.sh");
  const folder = project.create();
  git(folder, "init", "--initial-branch=main");
  git(folder, "add", "deploy.sh");
  commit(folder);
  git(origin, "clone", folder, ".");
  writeFileSync(join(origin, "deploy.sh"), '#!/bin/sh\necho "deployed newest $1" >> deployed\n');
  commit(origin);
  git(folder, "remote", "add", "origin", origin);
  git(folder, "config", "branch.main.remote", "origin");
  git(folder, "config", "branch.main.merge", "refs/heads/main");
  return project;
}

/** As `npm init` and `npm install` leave a project. */
export function install(project = scratch()) {
  mkdirSync(join(project, "node_modules"));
  symlinkSync(ROOT, join(project, "node_modules/branch-lock"));
  symlinkSync(join(ROOT, "node_modules/@actions"), join(project, "node_modules/@actions"));
  writeFileSync(join(project, "package.json"), '{ "type": "commonjs" }');
  return project;
}

/** The expressions that the workflows use are valid JavaScript, but that a missing property is no error. */
function evaluate(expression: string, contexts, hasFailed = false) {
  const names = {
    ...contexts,
    always: () => true,
    cancelled: () => false,
    failure: () => hasFailed,
    startsWith: (text, start) => (text ?? "").startsWith(start),
  };
  return new Function(...Object.keys(names), `return ${expression.replace(/(?<=\w)\./g, "?.")}`)(
    ...Object.values(names),
  );
}

/** After a failure, or a needed job that did not succeed, only a condition that calls a status function can pass. */
function shouldRun({ if: condition = "true" }, contexts, hasFailed: boolean, isBlocked = hasFailed) {
  if (isBlocked && !/(always|cancelled|failure)\(\)/.test(condition)) return false;
  return evaluate(condition.replace(/^\$\{\{(.*)\}\}$/, "$1"), contexts, hasFailed);
}

const expand = (values = {}, contexts) =>
  Object.fromEntries(
    Object.entries(values).map(([name, value]) => [
      name,
      String(value).replace(/\$\{\{(.+?)\}\}/g, (_, expression) => evaluate(expression, contexts) ?? ""),
    ]),
  );

/** A matrix has either one dimension or only `include`. */
function legsOf({ include, ...dimensions } = {}) {
  const [[dimension, values] = ["", [undefined]]] = Object.entries(dimensions);
  return include ?? values.map((value) => ({ [dimension]: value }));
}

/** For each server, the last entry of each concurrency group. */
const groups = new WeakMap<object, Map<string, { ended: Promise<unknown>; isReplaced: boolean }>>();

/**
 * Runs `work` once the group's earlier entries have ended. Without `queue: max`, a newer entry cancels this one while
 * it is pending. `cancel-in-progress` is not modelled.
 */
function inGroup(server, concurrency, contexts, work: () => Promise<string>): Promise<string> {
  if (!concurrency) return work();
  const { group, queue } = expand(concurrency, contexts);
  if (!groups.has(server)) groups.set(server, new Map());
  const before = groups.get(server).get(group);
  if (before && queue !== "max") before.isReplaced = true;
  const ended = before ? before.ended.then(() => (entry.isReplaced ? "cancelled" : work())) : work();
  const entry = { ended, isReplaced: false };
  groups.get(server).set(group, entry);
  return ended;
}

/**
 * Answers what the project's deploy script was called with, and the steps' logs and summaries. If a step fails, it
 * throws once the run is over. `project` makes each job's workspace, and does the work of a checkout and of `npm ci`.
 */
export async function runWorkflow(
  server,
  yaml: string,
  { actor = "ada", event = {}, eventName = "push", inputs = {}, env = {}, project = exampleProject() } = {},
) {
  const [workflow, artifacts] = [parse(yaml), scratch()];
  const runId = 700 + server.repo.runs.length;
  const options = { actor, runId, event, env: { GITHUB_EVENT_NAME: eventName, ...env } };
  const github = {
    ...{ token: "test-token", event, event_name: eventName, repository: "acme/shop" },
    ...{ run_id: runId, run_number: 5, run_attempt: 1 },
  };
  const [needs, failures] = [{}, []];
  const output = { log: "", summary: "" };

  /** Answers the step's result, or nothing for a step that only prepares the workspace. */
  function startStep(step, job, cwd: string, contexts) {
    const [stepEnv, given] = [{ ...contexts.env, ...expand(step.env, contexts) }, expand(step.with, contexts)];
    const copy = (from: string, to: string) => cpSync(from, to, { recursive: true });
    if (step.run === "npm ci") return void project.install(cwd);
    if (step.run) return job.run("bash", ["-e", "-c", step.run], { cwd, env: stepEnv });
    switch (step.uses.split("@")[0]) {
      case "actions/checkout":
        return void project.checkOut(cwd, given);
      case "actions/setup-node":
        return undefined;
      case "actions/upload-artifact":
        return copy(join(cwd, given.path), join(artifacts, given.name));
      case "actions/download-artifact":
        return copy(join(artifacts, given.name), join(cwd, given.path));
      case "actions/github-script":
        return job.run(process.execPath, ["--input-type=module", "-e", GITHUB_SCRIPT], {
          cwd,
          env: { ...stepEnv, SCRIPT: step.with.script },
        });
    }
    const isLocal = step.uses.startsWith("./");
    return job.step(
      isLocal ? join(cwd, step.uses) : action(/^your-org\/branch-lock(.*)@action-v1$/.exec(step.uses)[1]),
      given,
    );
  }

  /** Answers whether a step failed. */
  async function runLeg(name: string, definition, contexts) {
    const [job, cwd, posts] = [startJob(server, options), project.create(), []];
    Object.assign(contexts, { steps: {}, job: { check_run_id: job.jobId } });
    contexts.env = expand({ ...workflow.env, ...definition.env }, contexts);
    let hasFailed = false;
    function record({ code, log, summary }) {
      output.log += log;
      output.summary += summary;
      if (code !== 0) failures.push(`A step of ${name} failed: ${log}`);
      hasFailed ||= code !== 0;
    }
    for (const step of definition.steps) {
      const result = shouldRun(step, contexts, hasFailed) && (await startStep(step, job, cwd, contexts));
      if (!result) continue;
      record(result);
      contexts.steps[step.id] = { outputs: result.outputs, outcome: result.code === 0 ? "success" : "failure" };
      if (result.post) posts.unshift(result.post);
    }
    for (const post of posts) record(await post(hasFailed ? "failure" : "success"));
    needs[name].outputs = expand(definition.outputs, contexts);
    job.end();
    return hasFailed;
  }

  /** For each job, whether it or a job before it has failed. A job must come after those that it needs. */
  const outcomes: Record<string, Promise<boolean>> = {};
  async function runJob(name: string, definition) {
    const needed = [definition.needs ?? []].flat();
    const hasFailed = (await Promise.all(needed.map((each) => outcomes[each]))).includes(true);
    const isBlocked = needed.some((each) => needs[each].result !== "success");
    const contexts = { github, inputs, needs, secrets: { LOCKS_TOKEN: "locks-token" } };
    needs[name] = { result: "skipped", outputs: {} };
    if (!shouldRun(definition, contexts, hasFailed, isBlocked)) return hasFailed;
    needs[name].result = await inGroup(server, definition.concurrency, contexts, async () => {
      const legs = legsOf(definition.strategy?.matrix).toReversed();
      const failed = await Promise.all(legs.map((matrix) => runLeg(name, definition, { ...contexts, matrix })));
      return failed.includes(true) ? "failure" : "success";
    });
    return needs[name].result === "failure";
  }

  // The run lasts as long as this job, which stands for those that have not started yet.
  const run = startJob(server, options);
  for (const [name, definition] of Object.entries(workflow.jobs)) outcomes[name] = runJob(name, definition);
  await Promise.all(Object.values(outcomes));
  run.end();
  if (failures.length > 0) throw new Error(failures.join("\n"));
  return { ...output, deployed: project.deployed?.() };
}
