// Runs an example workflow on the stand-in: its scripts and actions for real, against a copy of the built actions.
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "yaml";
import { action, ROOT, scratch, startJob } from "./processes.js";

/** As actions/github-script does: the script is an async function's body, and `require` starts from the workspace. */
const GITHUB_SCRIPT = `
  import { createRequire } from "node:module";
  import * as core from "${import.meta.resolve("@actions/core")}";
  import * as exec from "${import.meta.resolve("@actions/exec")}";
  import { context, getOctokit } from "${import.meta.resolve("@actions/github")}";
  const names = { github: getOctokit("test-token"), context, core, exec, require: createRequire(process.cwd() + "/") };
  await new (async () => {}).constructor(...Object.keys(names), process.env.SCRIPT)(...Object.values(names));`;

/** A checkout with a deploy script, and no package.json. */
function createProject() {
  const project = scratch();
  writeFileSync(join(project, "deploy.sh"), '#!/bin/sh\necho "deployed $1" >> deployed\n', { mode: 0o755 });
  writeFileSync(join(project, "deployed"), "");
  cpSync(join(ROOT, "examples/custom-action"), join(project, ".github/actions/custom-action"), { recursive: true });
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

/** The expressions that the examples use are valid JavaScript, but that a missing property is no error. Every step here succeeds, or the test fails. */
function evaluate(expression: string, contexts) {
  const names = {
    ...contexts,
    always: () => true,
    failure: () => false,
    startsWith: (text, start) => (text ?? "").startsWith(start),
  };
  return new Function(...Object.keys(names), `return ${expression.replace(/(?<=\w)\./g, "?.")}`)(
    ...Object.values(names),
  );
}

const expand = (values = {}, contexts) =>
  Object.fromEntries(
    Object.entries(values).map(([name, value]) => [
      name,
      String(value).replace(/\$\{\{(.+?)\}\}/g, (_, expression) => evaluate(expression, contexts) ?? ""),
    ]),
  );

/** Answers what the project's deploy script was called with, and the steps' summaries. */
export async function runWorkflow(
  server,
  yaml: string,
  { event = {}, eventName = "push", inputs = {}, env = {} } = {},
) {
  const [workflow, project] = [parse(yaml), createProject()];
  const needs = {};
  const options = {
    runId: 700 + server.repo.runs.length,
    event,
    env: { GITHUB_EVENT_NAME: eventName, ...env },
  };
  // The run lasts as long as this job, which stands for those that have not started yet.
  const run = startJob(server, options);
  let summary = "";

  async function runJob(name: string, definition, matrix) {
    const job = startJob(server, options);
    const github = { token: "test-token", event, event_name: eventName, repository: "acme/shop", run_number: 5 };
    const contexts = {
      github,
      inputs,
      matrix,
      needs,
      steps: {},
      secrets: { LOCKS_TOKEN: "locks-token" },
      job: { check_run_id: job.jobId },
    };
    const posts = [];
    const succeed = async (started) => {
      const result = await started;
      if (result.code !== 0) throw new Error(`A step of ${name} failed: ${result.log}`);
      summary += result.summary;
      return result;
    };
    for (const step of evaluate(definition.if ?? "true", contexts) ? definition.steps : []) {
      if (step.uses?.startsWith("actions/checkout") || !evaluate(step.if ?? "true", contexts)) continue;
      if (step.run === "npm ci" && install(project)) continue;
      const stepEnv = expand({ ...workflow.env, ...definition.env, ...step.env }, contexts);
      let started;
      if (step.run) started = job.run("bash", ["-e", "-c", step.run], { cwd: project, env: stepEnv });
      else if (step.with?.script)
        started = job.run(process.execPath, ["--input-type=module", "-e", GITHUB_SCRIPT], {
          cwd: project,
          env: { ...stepEnv, SCRIPT: step.with.script },
        });
      else
        started = job.step(
          step.uses.startsWith("./")
            ? join(project, step.uses)
            : action(/^your-org\/branch-lock(.*)@action-v1$/.exec(step.uses)[1]),
          expand(step.with, contexts),
        );
      const { outputs, post } = await succeed(started);
      contexts.steps[step.id] = { outputs };
      if (post) posts.unshift(post);
    }
    for (const post of posts) await succeed(post());
    needs[name] = { outputs: expand(definition.outputs, contexts) };
    job.end();
  }

  for (const [name, definition] of Object.entries(workflow.jobs)) {
    const [[dimension, values] = ["", [undefined]]] = Object.entries(definition.strategy?.matrix ?? {});
    await Promise.all(values.toReversed().map((value) => runJob(name, definition, { [dimension]: value })));
  }
  run.end();
  return {
    deployed: readFileSync(join(project, "deployed"), "utf8")
      .split("\n")
      .filter(Boolean)
      .map((line) => line.trim()),
    summary,
  };
}
