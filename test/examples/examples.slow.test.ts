// The examples, run as the runner would run them.
import { cpSync } from "node:fs";
import { basename, join } from "node:path";
import { afterEach, beforeEach, expect, test } from "vitest";
import { createDeployLocks, createJobQueue, createLocks } from "../../src/index.js";
import { HOSTILE } from "../helpers/common.js";
import { startServer } from "../helpers/http.js";
import { filesIn, read } from "../helpers/pages.js";
import { node, ROOT, startJob } from "../helpers/processes.js";
import { install, runWorkflow, staleClone } from "../helpers/workflow.js";

let server;
beforeEach(async () => void (server = await startServer()));
afterEach(() => server.close());
const run = (name: string, options?) => runWorkflow(server, read(`examples/workflows/${name}.yml`), options);
const holds = async (key?: string, options = {}) =>
  (await createLocks({ ...server.options, ...options }).audit(key)).holds;

test.each([
  ["ready-made-action", "website"],
  ["across-jobs", "database"],
])("%s deploys under the lock, and releases it", async (name, key) => {
  expect((await run(name)).deployed).toEqual(["deployed"]);
  expect(await holds()).toMatchObject([{ key, endedBy: "holder" }]);
});

test("github-script pulls and deploys under the lock, and releases it", async () => {
  const options = { event: { head_commit: { message: HOSTILE } }, project: staleClone() };
  expect((await run("github-script", options)).deployed).toEqual(["deployed newest"]);
  expect(await holds()).toMatchObject([{ key: "website", endedBy: "holder" }]);
});

test("custom-action takes the free machine, and its post step releases it", async () => {
  await createLocks(server.options).acquire("vm-1");
  expect((await run("custom-action")).deployed).toEqual(["deployed vm-2"]);
  expect(await holds("vm-2")).toMatchObject([{ endedBy: "holder" }]);
});

test("maintenance-freeze outlasts its run, and audit reports it", async () => {
  await run("maintenance-freeze", { inputs: { step: "begin", reason: "$(exit 1)" } });
  expect((await run("audit")).summary).toContain("still held");
  await run("maintenance-freeze", { inputs: { step: "end" } });
  expect(await holds()).toMatchObject([{ message: "$(exit 1)", endedBy: "holder" }]);
});

test("across-repositories", async () => {
  server.github.add("acme/locks");
  await run("across-repositories");
  expect(await holds("cluster", { repository: "acme/locks" })).toMatchObject([
    { runUrl: expect.stringContaining("acme/shop"), endedBy: "holder" },
  ]);
});

test("matrix-turns", async () =>
  expect((await run("matrix-turns")).deployed).toEqual(["deployed core", "deployed client", "deployed cli"]));

test("job-queue", async () =>
  expect((await run("job-queue", { inputs: { version: "v2; exit 1" }, project: staleClone() })).deployed).toEqual([
    "deployed newest v2; exit 1",
  ]));

test("job-queue-steps", async () => {
  expect((await run("job-queue-steps", { inputs: { version: "v2" } })).deployed).toEqual(["deployed v2"]);
  expect(await createJobQueue("library-updates", server.options).list({ all: true })).toMatchObject([
    { state: "finished" },
  ]);
});

test("run-order", async () => {
  server.repo.runs.push({
    id: 1,
    run_number: 5,
    path: "x/release.yml",
    head_branch: "main",
    status: "completed",
    conclusion: "success",
    updated_at: "2020-01-01T00:00:00Z",
  });
  for (const number of [4, 6])
    server.repo.runs.push({ ...server.repo.runs[0], id: number, run_number: number, conclusion: "failure" });
  const numbered = (number: string) =>
    run("run-order", {
      env: { GITHUB_RUN_NUMBER: number, GITHUB_REF_NAME: "main", GITHUB_WORKFLOW_REF: "x/release.yml@main" },
    });
  expect([(await numbered("4")).deployed, (await numbered("6")).deployed]).toEqual([[], ["deployed"]]);
});

test("deploy-locks", async () => {
  server.repo.permissions.set("ada", "write");
  const isLocked = async () =>
    (await createDeployLocks({ ...server.options, environments: ["staging"] }).details("staging")).locked;
  const comment = { body: ".lock staging", user: { login: "ada" } };
  await run("deploy-locks", {
    eventName: "issue_comment",
    event: { action: "created", issue: { number: 7, pull_request: {} }, comment },
  });
  expect(await isLocked()).toBe(true);
  await run("deploy-locks", {
    eventName: "pull_request",
    event: { action: "closed", pull_request: { number: 7, head: { repo: { full_name: "acme/shop" } } } },
  });
  expect(await isLocked()).toBe(false);
});

test("deployment-order", async () => {
  const promote = (environment: string) =>
    run("deployment-order", { inputs: { environment }, env: { GITHUB_SHA: "a".repeat(40) } });
  await expect(promote("staging")).rejects.toThrow("not active in development");
  await promote("development");
  expect((await promote("staging")).deployed).toEqual(["deployed staging"]);
});

test("npm start's script, copied into a project, shows eight holds, one after another", async () => {
  const project = install();
  cpSync(join(ROOT, "examples/contention.mjs"), join(project, "contention.mjs"));
  const { code, stdout } = await node(["contention.mjs"], { cwd: project });
  expect([code, stdout.match(/HOLDS|is done/g).join()]).toEqual([0, Array(8).fill("HOLDS,is done").join()]);
  expect(stdout).toMatch(/^Holds +8$/m);
});

test("the audit script, copied into a project, reports a hold", async () => {
  await createLocks(server.options).acquire("k");
  const cwd = install();
  cpSync(join(ROOT, "examples/audit.mjs"), join(cwd, "audit.mjs"));
  const result = await startJob(server).run(process.execPath, ["audit.mjs"], { cwd, env: { GITHUB_TOKEN: "token" } });
  expect(result).toMatchObject({ code: 0, summary: expect.stringContaining("still held") });
});

test("every example workflow is run here", () => {
  const names = filesIn("examples/workflows", ".yml").map((path) => basename(path, ".yml"));
  const tests = filesIn("test/examples", ".slow.test.ts").map(read).join("\n");
  expect(names.filter((name) => !tests.includes(`"${name}"`) && !tests.includes(`/${name}.yml"`))).toEqual([]);
});
