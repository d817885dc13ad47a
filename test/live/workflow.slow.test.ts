// The live workflow's own steps, against the stand-in. All four legs run on this machine, whatever system they name.
import { cpSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { afterEach, beforeEach, expect, test } from "vitest";
import { parse } from "yaml";
import { startServer } from "../helpers/http.js";
import { read } from "../helpers/pages.js";
import { ROOT, scratch } from "../helpers/processes.js";
import { RateLimits } from "../helpers/rate-limits.js";
import { runWorkflow } from "../helpers/workflow.js";
import { ASSUMPTIONS } from "./assumptions.js";

const YAML = read(".github/workflows/live.yml");

/** Each job has its own workspace, which is empty until a step fills it. */
const project = {
  create: scratch,
  checkOut(folder: string) {
    for (const path of ["src", "examples/action", "test/live", "package.json", "tsconfig.json"])
      cpSync(join(ROOT, path), join(folder, path), { recursive: true, filter: (each) => !each.endsWith("dist") });
  },
  install: (folder: string) => symlinkSync(join(ROOT, "node_modules"), join(folder, "node_modules")),
};

let server;
beforeEach(async () => {
  server = await startServer();
  // The hourly budgets are reported, but the pause for a minute's writes is not waited out.
  server.github.limits = Object.assign(new RateLimits(), { admit: () => undefined });
  for (const api of ["rest", "graphql"]) server.github.limits.spend(api, 0, Date.now());
});
afterEach(() => server.close());

const run = (yaml: string) => runWorkflow(server, yaml, { project, env: { npm_config_update_notifier: "false" } });

test("it passes with the workflow's own token, and leaves no branch", { timeout: 600_000 }, async () => {
  expect(YAML).not.toContain("secrets.");
  const { log, summary } = await run(YAML);
  expect(summary).toMatch(/windows[^]*container/);
  // The two that are skipped need another token and an environment.
  expect(log).toContain(`${Object.keys(ASSUMPTIONS).length - 2} passed, 0 failed, 2 skipped`);
  expect([...server.repo.heads.keys()]).toEqual(["main"]);
});

test("it fails where two legs hold the key at once, and still leaves no branch", { timeout: 600_000 }, async () => {
  const workflow = parse(YAML);
  const { contend, check } = workflow.jobs;
  // The legs hold the key as readers, and stop with a job left in the queue.
  const lock = contend.steps.find(({ id }) => id === "lock");
  lock.with.shared = true;
  const createJob = contend.steps.find((step) => step.with?.action === "create-job");
  contend.steps = [contend.steps[0], lock, createJob, { run: "sleep 15" }];
  check.steps.pop();
  const { message = "" } = await run(JSON.stringify(workflow)).catch((error) => error);
  expect(message).toMatch(/hold "\w+" began before the lock's hold "\w+" had ended/);
  for (const what of ["the key's later holders", "the queue's jobs", "the turns"])
    expect(message).toContain(`${what} were []`);
  expect([...server.repo.heads.keys()]).toEqual(["main"]);
});
