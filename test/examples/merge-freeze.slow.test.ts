import { afterEach, beforeEach, expect, test } from "vitest";
import { parse } from "yaml";
import { createDeployLocks, createLocks } from "../../src/index.js";
import { startServer } from "../helpers/http.js";
import { read } from "../helpers/pages.js";
import { runWorkflow } from "../helpers/workflow.js";

const YAML = read("examples/workflows/merge-freeze.yml");

let server;
beforeEach(async () => void (server = await startServer()));
afterEach(() => server.close());

const on = (eventName: string, event = {}, inputs = {}) => runWorkflow(server, YAML, { eventName, event, inputs });
const dispatch = (step: string, reason = "") => on("workflow_dispatch", {}, { step, reason });
const statusOf = (sha: string) => server.repo.latestStatuses(sha).find(({ context }) => context === "merge-freeze");
const states = (...shas: string[]) => shas.map((sha) => statusOf(sha)?.state);
const enqueue = (number: number) =>
  server.repo.append(`gh-readonly-queue/main/pr-${number}-abc`, `Merge ${number}`).sha;

test("begin and end update the open pull requests and the merge queue's entries", async () => {
  const [open, fork, closed] = ["acme/shop", "eve/shop", "acme/shop"].map((from) => server.repo.openPull(from));
  closed.state = "closed";
  const commits = [enqueue(1), open.head.sha, fork.head.sha, closed.head.sha];
  await dispatch("begin", `Release 🚀\n${"x".repeat(200)}`);
  expect(states(...commits)).toEqual(["failure", "failure", "failure", undefined]);
  expect(statusOf(open.head.sha).description).toMatch(/^Frozen by ada: Release x+$/);
  await dispatch("begin", "again");
  await dispatch("end");
  expect(states(...commits)).toEqual(["success", "success", "success", undefined]);
});

test("a push and a merge queue's entry get the status on their own commit, and a fork waits for a refresh", async () => {
  const [own, fork, entry] = [server.repo.openPull(), server.repo.openPull("eve/shop"), enqueue(1)];
  for (const pull_request of [own, fork]) await on("pull_request", { pull_request });
  expect(states(own.head.sha, fork.head.sha, entry)).toEqual(["success", undefined, undefined]);
  await createLocks(server.options).acquire("merges");
  await on("merge_group", { merge_group: { head_sha: entry } });
  expect(states(entry)).toEqual(["failure"]);
});

test("a freeze by comment stops merges once its workflow has ended", async () => {
  const { sha } = server.repo.openPull().head;
  const locksWorkflow = read("examples/workflows/deploy-locks.yml");
  expect(parse(YAML).on.workflow_run.workflows).toContain(parse(locksWorkflow).name);
  server.repo.permissions.set("ada", "write");
  const comment = { body: ".lock --global --reason incident", user: { login: "ada" } };
  const event = { action: "created", issue: { number: 1, pull_request: {} }, comment };
  await runWorkflow(server, locksWorkflow, { eventName: "issue_comment", event });
  await on("workflow_run", { workflow_run: { conclusion: "skipped" } });
  expect(statusOf(sha)).toBeUndefined();
  await on("workflow_run", { workflow_run: { conclusion: "success" } });
  expect(statusOf(sha)).toMatchObject({ state: "failure", description: "Frozen by ada: incident" });
});

test("the schedule notices a freeze that has lapsed, and posts only changes", async () => {
  const { sha } = server.repo.openPull().head;
  await createDeployLocks({ ...server.options, environments: ["production"] }).freeze({ ttl: "1h", label: "weekend" });
  await on("schedule");
  await on("schedule");
  server.github.clockOffsetMs = 2 * 3600_000;
  await on("schedule");
  expect(server.repo.statuses).toMatchObject([
    { sha, state: "failure", description: expect.stringMatching(/^Frozen for "weekend" by /) },
    { sha, state: "success" },
  ]);
});
