// Runs a command as GitHub runs a step: node .ci/as-job.js npm test
//
// The command gets a job's variables, and its shell is the child of a process named Runner.Worker. The product reads
// both, so a test that lets them through would pass on a laptop and fail on GitHub. The job's addresses lead to a
// server in this process, and a request to that server fails the run.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";

const command = process.argv.slice(2);
if (command.length === 0) {
  console.error("Name a command, as in: node .ci/as-job.js npm test");
  process.exit(2);
}
process.title = "Runner.Worker";

const strayRequests = [];
const server = createServer(({ method, url }, response) => {
  strayRequests.push(`${method} ${url}`);
  response.writeHead(400, { connection: "close" }).end();
});
await once(server.listen(0, "127.0.0.1").unref(), "listening");
const address = `http://127.0.0.1:${server.address().port}`;

const folder = mkdtempSync(join(tmpdir(), "branch-lock-job-"));
function file(name, content = "") {
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}

const env = {
  ...process.env,
  CI: "true",
  GITHUB_ACTIONS: "true",
  GITHUB_ACTOR: "ci-actor",
  GITHUB_TRIGGERING_ACTOR: "ci-actor",
  GITHUB_API_URL: address,
  GITHUB_GRAPHQL_URL: `${address}/graphql`,
  GITHUB_SERVER_URL: address,
  GITHUB_REPOSITORY: "ci-owner/branch-lock",
  GITHUB_REPOSITORY_OWNER: "ci-owner",
  GITHUB_EVENT_NAME: "pull_request",
  GITHUB_EVENT_PATH: file("event.json", JSON.stringify({ pull_request: { number: 9876 } })),
  GITHUB_REF: "refs/pull/9876/merge",
  GITHUB_REF_NAME: "9876/merge",
  GITHUB_REF_TYPE: "branch",
  GITHUB_SHA: "c1".repeat(20),
  GITHUB_WORKFLOW: "CI",
  GITHUB_WORKFLOW_REF: "ci-owner/branch-lock/.github/workflows/ci.yml@refs/pull/9876/merge",
  GITHUB_WORKSPACE: process.cwd(),
  GITHUB_JOB: "check",
  GITHUB_RUN_ID: "98765432100",
  GITHUB_RUN_NUMBER: "98",
  GITHUB_RUN_ATTEMPT: "2",
  GITHUB_ENV: file("env"),
  GITHUB_OUTPUT: file("output"),
  GITHUB_PATH: file("path"),
  GITHUB_STATE: file("state"),
  GITHUB_STEP_SUMMARY: file("summary"),
  RUNNER_TEMP: folder,
};
// Ctrl-C reaches the command too. This process outlasts it, to remove the folder.
process.on("SIGINT", () => undefined);
// The `exit` keeps the shell from replacing itself with the command.
const [code] = await once(spawn("sh", ["-c", '"$@"; exit', "sh", ...command], { env, stdio: "inherit" }), "exit");
rmSync(folder, { recursive: true, force: true });

if (strayRequests.length > 0) console.error(`The job's own addresses were used:\n${strayRequests.join("\n")}`);
process.exitCode = strayRequests.length > 0 ? 1 : (code ?? 1);
