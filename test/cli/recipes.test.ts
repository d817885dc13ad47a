import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, beforeEach, expect, test } from "vitest";
import { secondaryLimit } from "../helpers/github.js";
import { command } from "../helpers/command.js";
import { HOSTILE, UNSAFE_IN_A_LOG } from "../helpers/common.js";
import { startServer } from "../helpers/http.js";
import { CLI, scratch, startJob } from "../helpers/processes.js";

let server;
let job;
beforeEach(async () => {
  server = await startServer();
  job = startJob(server, {
    env: { GITHUB_TOKEN: "t" },
    event: {
      action: "created",
      issue: { number: 7, pull_request: {} },
      comment: { body: ".lock", user: { login: "ada" } },
    },
  });
});
afterEach(() => server.close());
const cli = (line: string, ...more: string[]) => job.asStep((where) => command([...line.split(" "), ...more], where));
const spawned = (line: string, ...more: string[]) => job.run(process.execPath, [CLI, ...line.split(" "), ...more]);
const SHA = "a".repeat(40);

test("queue has git-queue's actions and outputs", async () => {
  const head = () => server.repo.heads.get("queue__q").sha;
  expect((await cli("queue next-job q")).outputs).toEqual({ job_found: "false" });
  expect((await cli("queue create-job q --payload", HOSTILE)).outputs).toEqual({
    job_created: "true",
    job_id: "1",
    job_commit: head(),
  });
  const next = await cli("queue next-job q");
  expect(next.outputs).toEqual({ job_found: "true", job_id: "1", job_commit: head(), job_payload: HOSTILE });
  expect(next.log).not.toMatch(UNSAFE_IN_A_LOG);
  const { outputs } = await cli("queue start-job q");
  expect(outputs).toMatchObject({ job_started: "true", job_commit: head() });
  expect(await cli("queue start-job q")).toMatchObject({
    code: 75,
    stderr: expect.stringContaining("Can't start job."),
  });
  expect((await cli("queue finish-job q --claim", outputs.job_claim)).stdout).toBe(
    `job_finished=true\njob_id=1\njob_commit=${head()}\n`,
  );
  expect([
    (await cli("queue fail-job q --claim", outputs.job_claim)).code,
    (await cli("queue start-job q")).code,
  ]).toEqual([1, 1]);
});

test("a payload file may have a byte-order mark or be UTF-16, and other bytes are refused", async () => {
  const path = join(scratch(), "payload");
  const codes = [];
  for (const bytes of [Buffer.from("\ufeffé"), Buffer.from("\ufeffé", "utf16le"), Buffer.from("é", "latin1")]) {
    writeFileSync(path, bytes);
    codes.push((await cli("queue create-job q --payload-file", path)).code);
  }
  expect(codes).toEqual([0, 0, 2]);
  await cli("queue cancel-job q 1");
  expect(await spawned("queue work q -- sh -c", 'echo "$JOB_ID $JOB_PAYLOAD"; exit 1')).toMatchObject({
    code: 1,
    stdout: "2 é\n",
  });
  expect((await cli("queue list q --all")).stdout).toBe(
    "JOB  STATE      PAYLOAD\n1    cancelled  é\n2    failed     é\n",
  );
});

test("runs takes runs-sorter's flags, real and documented, and prints its exports", async () => {
  const run = { id: 41, run_number: 4, path: "x/release.yml", head_branch: "main", status: "in_progress" };
  server.repo.runs.push(run, { ...run, id: 42, run_number: 5 });
  const where =
    "-owner acme -repo=shop --workflowFile release.yml --branch main --run_number=5 --workflow_run_to_return 20";
  for (const mode of ["--run-mode shouldExecute", "-mode=shouldExecute", "should-execute"]) {
    expect((await cli(`runs ${mode} ${where}`)).stdout).toBe(
      "export SHOULD_RUN_EXECUTE=true\nexport SHOULD_WAIT_FOR_PAST_RUN=true\nexport PAST_RUN_ID=41\n",
    );
  }
  server.github.failNext(() => true, { reply: secondaryLimit(10) });
  expect((await cli(`runs should-execute ${where} --wait 5s`)).stderr).toMatch(/^(?!.*Pausing).*rate limit/s);
  expect((await cli("runs should-complete --past-run-id 41 --wait 100ms")).code).toBe(75);
  Object.assign(run, { status: "completed", conclusion: "success", updated_at: "2020-01-01T00:00:00Z" });
  for (const flags of [
    "--run-mode shouldComplete --prev_run_number 41 --wait_between_checks 10 --wait_before_complete 0.5",
    "--mode shouldComplete --previousRunId 41 --waitBetweenChecks 10s --waitBeforeComplete 60s",
  ]) {
    expect(await cli(`runs ${flags}`)).toMatchObject({ code: 0, stdout: "" });
  }
});

test("sequence", async () => {
  const codes = [];
  for (const line of [
    "init s a,b c",
    "wait s b --wait 50ms",
    "continue s b",
    "skip s a",
    "wait s b",
    "fail s b",
    "wait s c",
  ])
    codes.push((await cli(`sequence ${line}`)).code);
  expect(codes).toEqual([0, 75, 1, 0, 0, 0, 1]);
  expect((await cli("sequence status s")).stdout).toBe("TURN  STATE\na     skipped\nb     failed\nc     pending\n");
  job.end();
  expect((await cli("sequence prune s --idle-for 0")).stdout).toBe(`sequence__s--run-${job.runId}\n`);
});

test("deployments", async () => {
  const order = `deployments check-order production --order staging,production --sha ${SHA}`;
  expect(await cli(order)).toMatchObject({ code: 1, stdout: "staging\n" });
  const { stdout: id } = await cli(`deployments record staging --sha ${SHA} --state in_progress`);
  expect((await cli(`deployments status staging --sha ${SHA}`)).stdout).toBe("pending\n");
  await cli("deployments set-status", id);
  expect([(await cli("deployments active staging")).stdout, (await cli(order)).code]).toEqual([`${SHA}\n`, 0]);
  await cli(`deployments record staging --sha ${"b".repeat(40)}`);
  expect((await cli(order)).stderr).toContain("deployment 2 of bbbbbbb");
  expect((await cli("deployments pr-environment preview")).stdout).toBe("preview-pr-7\n");
});

test("deploy", async () => {
  server.repo.permissions.set("ada", "write");
  expect((await cli("deploy comment")).code).toBe(0);
  expect((await cli("deploy details production")).stdout).toMatch(/^production is locked by ada/);
  const codes = [];
  const lines = [
    "run production --owner bob -- true",
    "run production -- true",
    "freeze --owner ops",
    "lock staging",
    "unfreeze",
    "lock staging",
    "unlock staging",
  ];
  for (const line of [...lines, `run production --order staging,production --sha ${SHA} -- true`])
    codes.push((await cli(`deploy ${line}`)).code);
  expect(codes).toEqual([75, 0, 0, 75, 0, 0, 0, 1]);
  expect((await cli("deploy release-pr 7")).stdout).toBe("production\n");
});

test("lock --post-unlock is undone by post-unlock", async () => {
  const { state } = await spawned("lock k --post-unlock");
  const env = Object.fromEntries(Object.entries(state).map(([name, value]) => [`STATE_${name}`, value]));
  expect(JSON.parse((await job.run(process.execPath, [CLI, "post-unlock", "--json"], { env })).stdout)).toEqual({
    released: ["k"],
  });
});
