// Real processes: the command line, and an action's steps as the runner starts them.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { parse } from "yaml";
import { NOWHERE } from "./nowhere.js";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const CLI = join(ROOT, "dist/cli/main.js");

let scratchRoot: string | undefined;

/** A new empty folder. `removeScratch` takes them all away. */
export function scratch() {
  scratchRoot ??= mkdtempSync(join(tmpdir(), "branch-lock-test-"));
  return mkdtempSync(join(scratchRoot, "t-"));
}

export function removeScratch() {
  if (scratchRoot) rmSync(scratchRoot, { recursive: true, force: true });
  scratchRoot = builtAction = undefined;
}

let builtAction: string | undefined;

/** The folder of an action, in a copy of the built ones that has no sources and no node_modules above it. */
export function action(name = "") {
  if (!builtAction) {
    builtAction = join(scratch(), "the actions' copy");
    cpSync(join(ROOT, "examples/action"), builtAction, { recursive: true, filter: (path) => !path.endsWith(".ts") });
  }
  return join(builtAction, name);
}

/** The variables of a program with no inherited settings. The API's address is on loopback, whatever a test forgets. */
export function cleanEnvironment(home: string, env: object): NodeJS.ProcessEnv {
  const all = { PATH: process.env.PATH, HOME: home, GITHUB_API_URL: NOWHERE, ...env };
  return Object.fromEntries(
    Object.entries(all).flatMap(([name, value]) => (value === undefined ? [] : [[name, String(value)]])),
  );
}

/**
 * Runs a program with no inherited settings. `said` resolves once its output matches.
 * An `input` of null leaves stdin open, and `detached` gives it a process group of its own.
 */
export function start(
  program: string,
  args: string[],
  { env = {}, cwd = scratch(), input = "", detached = false } = {},
) {
  const startedAt = performance.now();
  const child = spawn(program, args, { cwd, detached, env: cleanEnvironment(cwd, env) });
  child.stdin.on("error", () => undefined);
  if (input !== null) child.stdin.end(input);
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"])
    child[name].on("data", (chunk) => child.emit("output", (output[name] += chunk)));
  const done = once(child, "close").then(([code]) => ({
    code,
    ...output,
    log: output.stdout + output.stderr,
    ms: performance.now() - startedAt,
  }));
  async function said(pattern: RegExp) {
    while (!pattern.test(output.stdout + output.stderr)) {
      const ended = await Promise.race([once(child, "output").then(() => undefined), done]);
      if (ended && !pattern.test(ended.log)) throw new Error(`It ended without saying ${pattern}: ${ended.log}`);
    }
  }
  return Object.assign(done, { child, said });
}

export const node = (args: string[], options?) => start(process.execPath, args, options);

/** The `name=value` and `name<<END` entries of a file such as GITHUB_OUTPUT. */
export function readEntries(path: string) {
  const entries: Record<string, string> = {};
  const lines = readFileSync(path, "utf8").split("\n");
  for (let line; (line = lines.shift()) !== undefined;) {
    const [, name, sign, value] = /^(.+?)(=|<<)(.*)$/s.exec(line) ?? [];
    if (sign)
      entries[name] =
        sign === "="
          ? value
          : lines
              .splice(0, lines.indexOf(value) + 1)
              .slice(0, -1)
              .join("\n");
  }
  return entries;
}

let lastId = 5000;

/** A job of a workflow run on the stand-in at `server`. */
export function startJob(
  server,
  { actor = "ada", token = "test-token", runId = ++lastId, event = {}, env: extra = {} } = {},
) {
  const { jobId } = server.repo.startJob(runId, ++lastId, actor);
  const eventPath = join(scratch(), "event.json");
  writeFileSync(eventPath, JSON.stringify(event));
  const env = {
    GITHUB_ACTIONS: "true",
    GITHUB_API_URL: server.url,
    GITHUB_SERVER_URL: "https://github.com",
    GITHUB_REPOSITORY: "acme/shop",
    GITHUB_REPOSITORY_OWNER: "acme",
    GITHUB_ACTOR: actor,
    GITHUB_RUN_ID: String(runId),
    GITHUB_RUN_ATTEMPT: "1",
    GITHUB_EVENT_PATH: eventPath,
    GITHUB_JOB: "deploy",
    RUNNER_TEMP: scratch(),
    PATH: process.env.PATH,
    ...extra,
  };

  const run = (program: string, args: string[], options?) => asStep((where) => start(program, args, where), options);

  /** Calls `launch` with a step's variables, and gives its outputs, saved state and summary too. Later steps get its exports. */
  function asStep(
    launch: (where: { env: object; cwd: string }) => Promise<object>,
    { env: stepEnv = {}, cwd = scratch() } = {},
  ) {
    const folder = scratch();
    const files = Object.fromEntries(
      ["GITHUB_OUTPUT", "GITHUB_STATE", "GITHUB_STEP_SUMMARY", "GITHUB_ENV", "GITHUB_PATH"].map((name) => [
        name,
        join(folder, name),
      ]),
    );
    for (const path of Object.values(files)) writeFileSync(path, "");
    const started = launch({ cwd, env: { ...env, ...files, ...stepEnv } });
    const done = started.then((result) => {
      const exported = readEntries(files.GITHUB_ENV);
      const paths = readFileSync(files.GITHUB_PATH, "utf8").split("\n").filter(Boolean).reverse();
      Object.assign(env, exported, { PATH: [...paths, env.PATH].join(delimiter) });
      return {
        ...result,
        exported,
        outputs: readEntries(files.GITHUB_OUTPUT),
        state: readEntries(files.GITHUB_STATE),
        summary: readFileSync(files.GITHUB_STEP_SUMMARY, "utf8"),
      };
    });
    return Object.assign(done, { child: started.child, said: started.said });
  }

  /** Runs the action in `folder`. The result's `post` runs its post step, with a `job.status` and any inputs that differ. */
  function step(folder: string, inputs: Record<string, unknown>) {
    const manifest = parse(
      readFileSync(["action.yml", "action.yaml"].map((name) => resolve(folder, name)).find(existsSync), "utf8"),
    );
    const unknown = Object.keys(inputs).find((name) => !manifest.inputs[name]);
    if (unknown) throw new Error(`The action has no input ${unknown}`);
    const inputEnv = (status: string, given) => {
      const expressions = {
        "${{ github.token }}": token,
        "${{ github.sha }}": env.GITHUB_SHA ?? "",
        "${{ job.check_run_id }}": jobId,
        "${{ job.status }}": status,
      };
      return Object.fromEntries(
        Object.entries(manifest.inputs).map(([name, input]) => [
          `INPUT_${name.toUpperCase()}`,
          String(given[name] ?? expressions[input.default] ?? input.default ?? ""),
        ]),
      );
    };
    const main = run(process.execPath, [resolve(folder, manifest.runs.main)], { env: inputEnv("success", inputs) });
    const done = main.then((result) => {
      const state = Object.fromEntries(Object.entries(result.state).map(([name, value]) => [`STATE_${name}`, value]));
      const post = (status = "success", changed = {}) =>
        run(process.execPath, [resolve(folder, manifest.runs.post)], {
          env: { ...inputEnv(status, { ...inputs, ...changed }), ...state },
        });
      return { ...result, post: manifest.runs.post && post };
    });
    return Object.assign(done, { child: main.child, said: main.said });
  }

  return { runId, jobId, env, run, asStep, step, end: () => server.repo.endJob(jobId) };
}
