// Runs the script of the GitLab example in a shell, against a git server that asks for the token.
import { writeFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { afterEach, beforeEach, expect, test } from "vitest";
import { parse } from "yaml";
import { createLocks, gitStore } from "../../src/index.js";
import { git } from "../helpers/common.js";
import { startGitServer } from "../helpers/git-server.js";
import { NOWHERE } from "../helpers/nowhere.js";
import { projectWithPackage } from "../helpers/package.js";
import { read } from "../helpers/pages.js";
import { scratch, start } from "../helpers/processes.js";

const JOB = parse(read("examples/gitlab-ci.yml")).deploy;
const TOKEN = "the-locks-token";

let server;
let locks;
beforeEach(async () => {
  server = await startGitServer();
  const path = join(dirname(server.path), "acme/locks.git");
  git(scratch(), "init", "--bare", path);
  locks = createLocks({ store: gitStore(path), logger: {} });
  server.intercept = ({ headers }, response) =>
    headers.authorization !== `Basic ${btoa(`locks:${TOKEN}`)}` &&
    response.writeHead(401, { "www-authenticate": "Basic" }).end();
});
afterEach(() => server.close());

/** As the runner does, this joins both scripts in one shell that stops at a failure. npm installs a local copy. */
function runJob(variables = {}) {
  const [cwd, prefix, { hostname, port }] = [scratch(), scratch(), new URL(server.url)];
  writeFileSync(join(cwd, "deploy.sh"), "#!/bin/sh\necho deployed\n", { mode: 0o755 });
  const env = {
    ...JOB.variables,
    BRANCH_LOCK_PACKAGE: join(projectWithPackage(), "node_modules/branch-lock"),
    PATH: [join(prefix, "bin"), process.env.PATH].join(delimiter),
    ...{ npm_config_prefix: prefix, npm_config_registry: NOWHERE, npm_config_offline: true },
    npm_config_ignore_scripts: true,
    ...{ CI_SERVER_PROTOCOL: "http", CI_SERVER_HOST: hostname, CI_SERVER_PORT: port },
    ...{ GITLAB_CI: true, GITLAB_USER_LOGIN: "ada", CI_JOB_URL: "https://gitlab.example.com/acme/shop/-/jobs/7" },
    ...{ CI_COMMIT_TITLE: "--fix $(exit 1)", LOCKS_TOKEN: TOKEN },
    ...variables,
  };
  return start("bash", ["-eo", "pipefail", "-c", [...JOB.before_script, ...JOB.script].join("\n")], { cwd, env });
}

test("the job waits for the key, deploys under it, and never prints the token", async () => {
  const laptop = await locks.acquire("website");
  const job = runJob();
  await job.said(/Waiting for "website"/);
  await laptop.release();
  const { code, stdout, log } = await job;
  expect([code, stdout.endsWith("deployed\n"), log.includes(TOKEN)], log).toEqual([0, true, false]);
  expect((await locks.audit("website")).holds).toContainEqual(
    expect.objectContaining({
      actor: "ada",
      message: "--fix $(exit 1)",
      runUrl: expect.stringContaining("/-/jobs/7"),
      endedBy: "holder",
    }),
  );
});

test.each([
  [undefined, "LOCKS_TOKEN"],
  ["an-expired-token", "refuses access"],
])("with the token %s, the job fails and says %s", async (LOCKS_TOKEN, cause) => {
  const { code, log } = await runJob({ LOCKS_TOKEN });
  expect([code === 0, log]).toEqual([false, expect.stringContaining(cause)]);
  expect(log).not.toMatch(/deployed|an-expired-token/);
});
