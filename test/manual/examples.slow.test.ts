// The manual's examples, run as a reader would run them: from a copy of the built package, or of the built actions.
import { chmodSync, cpSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { afterEach, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { parse } from "yaml";
import { createDeployments, createLocks, gitStore } from "../../src/index.js";
import { git } from "../helpers/common.js";
import { startServer } from "../helpers/http.js";
import { projectWithPackage } from "../helpers/package.js";
import { blocksIn, PAGES, read } from "../helpers/pages.js";
import { node, ROOT, scratch, start, startJob } from "../helpers/processes.js";
import { runWorkflow } from "../helpers/workflow.js";

/** Each block that matches, under its page and its number there. */
function examples(language: string, pattern: RegExp) {
  const found = PAGES.flatMap((page) =>
    blocksIn(page, language).map((code, index) => [`${page}, block ${index + 1}`, code]),
  ).filter(([, code]) => pattern.test(code));
  if (found.length === 0) throw new Error(`The manual has no ${language} block that matches ${pattern}`);
  return found;
}

const script = (path: string, body: string) => writeFileSync(path, `#!/bin/sh\n${body}\n`, { mode: 0o755 });

let project: string;
let server;
beforeAll(() => {
  project = projectWithPackage();
  const command = join(project, "node_modules/branch-lock/dist/cli/main.js");
  chmodSync(command, 0o755);
  mkdirSync(join(project, "node_modules/.bin"));
  symlinkSync(command, join(project, "node_modules/.bin/branch-lock"));
  script(join(project, "deploy.sh"), "echo deployed");
});
beforeEach(async () => void (server = await startServer()));
afterEach(() => server.close());

describe("in a shell, against a local git store", () => {
  test.each(examples("sh", /^(\w+=\$\(|exec |npx --no -- )?branch-lock /m))("%s", async (_, code) => {
    const store = join(scratch(), "locks.git");
    git(project, "init", "--bare", store);
    const locks = createLocks({ store: gitStore(store), logger: {} });
    await locks.withLock("website", () => undefined);
    const env = {
      PATH: [join(project, "node_modules/.bin"), process.env.PATH].join(delimiter),
      BRANCH_LOCK_GIT: store,
      GIT_ALLOW_PROTOCOL: "file",
      npm_config_offline: "true",
    };
    const local = code.replace(/--git \S+/g, '--git "$BRANCH_LOCK_GIT"');
    const { code: exitCode, stdout, log } = await start("bash", ["-e", "-c", local], { cwd: project, env });
    expect(exitCode, log).toBe(0);
    expect(stdout.match(/^deployed$/gm) ?? []).toHaveLength(code.split("./deploy.sh").length - 1);
    expect((await locks.list({ all: true })).filter(({ locked }) => locked)).toEqual([]);
  });
});

test("the README's picture of waiting is what the third of three callers logs", async () => {
  const [command, ...shown] = blocksIn("README.md", "console")[0].trimEnd().split("\n");
  const cwd = scratch();
  script(join(cwd, "deploy.sh"), "echo deploying; cat");
  const deploy = (actor: string, version: string) =>
    start(
      join(project, "node_modules/.bin/branch-lock"),
      command.replace("--as job-3", `--as ${actor} -m ${version}`).split(" ").slice(2),
      {
        cwd,
        env: { BRANCH_LOCK_GIT: "./locks.git" },
        input: null,
      },
    );

  const first = deploy("job-1", "v1.4");
  await first.said(/deploying/);
  const second = deploy("job-2", "v1.5");
  await second.said(/place 1/);
  const third = deploy("job-3", "v1.6");
  await third.said(/place 2/);
  first.child.stdin.end();
  await third.said(/Held by job-2/);
  for (const { child } of [second, third]) child.stdin.end();
  const [{ log }] = await Promise.all([third, second, first]);
  const general = (line: string) => line.replace(/\(id \w+|since \S+|waiting .+?s\./g, "…");
  expect(log.split("\n").map(general)).toEqual(expect.arrayContaining(shown.map(general)));
});

describe("in a workflow, against the stand-in", () => {
  const sha = "a".repeat(40);
  /** Loose steps get a job, with the matrix that they speak of. */
  function asWorkflow(code: string) {
    const steps = parse(code);
    const strategy = code.includes("matrix.package") ? { matrix: { package: ["core", "client", "cli"] } } : {};
    return Array.isArray(steps) ? JSON.stringify({ jobs: { job: { strategy, steps } } }) : code;
  }

  test.each(examples("yaml", /uses: your-org\//))("%s", async (_, code) => {
    const tools = scratch();
    script(join(tools, "terraform"), 'if [ "$1" = apply ]; then echo deployed >> deployed; fi');
    server.github.add("acme/locks");
    server.repo.runs.push({ id: 1, run_number: 5, path: "x/release.yml", head_branch: "main", status: "in_progress" });
    await createDeployments(server.options).record({ environment: "staging", sha });
    const { deployed } = await runWorkflow(server, asWorkflow(code), {
      event: { number: 7 },
      env: { PATH: [tools, process.env.PATH].join(delimiter), GITHUB_SHA: sha, GITHUB_RUN_NUMBER: "5" },
    });
    expect(deployed.length > 0).toBe(/deploy\.sh|terraform apply/.test(code));
    const repository = code.includes("repo_name: locks") ? "acme/locks" : "acme/shop";
    const { holds } = await createLocks({ ...server.options, repository }).audit(undefined, { all: true });
    if (/mode: lock|deploy\.sh|terraform apply/.test(code)) expect(holds).not.toEqual([]);
    // Only the example that leaves out its later jobs leaves its hold to the run's end.
    const ending = code.includes("follow, unchanged") ? "run-ended" : "holder";
    const endingOf = ({ kind }) => (kind === "environment" && code.includes("held_until: run") ? "run-ended" : ending);
    expect(holds.filter((hold) => hold.endedBy !== endingOf(hold))).toEqual([]);
  });
});

test("the unit test passes", async () => {
  const [[, code]] = examples("ts", /node:test/);
  writeFileSync(join(project, "publish.test.mts"), code);
  const args = ["--import", import.meta.resolve("tsx"), "--test-reporter=tap", "publish.test.mts"];
  expect(await node(args, { cwd: project })).toMatchObject({ code: 0, stdout: expect.stringContaining("# pass 1") });
});

test("the Rollup configuration makes an action that runs with no node_modules", async () => {
  const [[, configuration]] = examples("js", /rollup/);
  writeFileSync(join(project, "rollup.config.mjs"), configuration);
  cpSync(join(ROOT, "examples/custom-action"), project, { recursive: true });
  for (const scope of ["@rollup", "@actions"])
    symlinkSync(join(ROOT, "node_modules", scope), join(project, "node_modules", scope));
  const built = await node([join(ROOT, "node_modules/rollup/dist/bin/rollup"), "--config"], { cwd: project });
  expect(built.code, built.log).toBe(0);

  const published = scratch();
  cpSync(join(project, "dist"), join(published, "dist"), { recursive: true });
  const manifest = read("examples/custom-action/action.yml").replace(/\w+\.mjs/g, "dist/$&");
  writeFileSync(join(published, "action.yml"), manifest);
  const main = await startJob(server).step(published, { machines: "vm-1" });
  expect(main, main.log).toMatchObject({ code: 0, outputs: { machine: "vm-1" } });
  expect((await main.post()).code).toBe(0);
  expect((await createLocks(server.options).audit()).holds).toMatchObject([{ key: "vm-1", endedBy: "holder" }]);
});
