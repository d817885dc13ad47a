import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, beforeEach, expect, test } from "vitest";
import { createDeployLocks } from "../../src/index.js";
import { startServer } from "../helpers/http.js";
import { read } from "../helpers/pages.js";
import { exampleProject, runWorkflow } from "../helpers/workflow.js";

const YAML = read("examples/workflows/deploy-by-comment.yml");

let server;
let pull;
beforeEach(async () => {
  server = await startServer();
  server.repo.permissions.set("ada", "write").set("eve", "read");
  pull = server.repo.openPull();
});
afterEach(() => server.close());

const deploysOf = (actor: string) =>
  createDeployLocks({ ...server.options, environments: ["staging", "production"], context: { actor } });
const recorded = () =>
  server.repo.deployments.map(({ environment, sha, statuses }) => [environment, sha, statuses.at(-1).state]);

/** Comments on a pull request, and answers what the run did. */
async function say(
  body: string,
  { actor = "ada", issue = { number: pull.number, pull_request: {} }, script, yaml = YAML } = {},
) {
  const [checkedOut, earlier] = [[], server.repo.comments.length];
  const project = { ...exampleProject(), checkOut: (_, { ref }) => checkedOut.push(ref) };
  if (script) writeFileSync(join(project.create(), "deploy.sh"), script);
  const event = { action: "created", issue, comment: { body, user: { login: actor } } };
  // The event's commit is the default branch's, which is never the one to deploy.
  const env = { GITHUB_SHA: "f".repeat(40) };
  const hasFailed = await runWorkflow(server, yaml, { actor, eventName: "issue_comment", event, env, project }).then(
    () => false,
    () => true,
  );
  const replies = server.repo.comments.slice(earlier).map((comment) => comment.body);
  return { hasFailed, checkedOut, deployed: project.deployed(), replies };
}

const refused = (why: string) => ({
  hasFailed: true,
  checkedOut: [],
  deployed: [],
  replies: [expect.stringContaining(why)],
});

test("the pull request's head commit goes through the environments in order", async () => {
  const { sha } = pull.head;
  expect(await say(".deploy production")).toEqual(refused("must be active in each earlier environment"));
  expect(await say(".deploy staging")).toEqual({
    hasFailed: false,
    checkedOut: [sha],
    deployed: ["deployed staging"],
    replies: [expect.stringContaining(`Deployed ${sha} to **staging**.`)],
  });
  expect((await say(".Deploy to PRODUCTION\r\nShip it; $(exit 1)")).deployed).toEqual(["deployed production"]);
  expect(recorded()).toEqual([
    ["staging", sha, "success"],
    ["production", sha, "success"],
  ]);
  expect((await deploysOf("ada").details("production")).locked).toBe(false);
});

test("a rollback deploys main's head, and skips the order", async () => {
  const { sha } = server.repo.heads.get("main");
  expect(await say(".deploy main to production")).toMatchObject({
    checkedOut: [sha],
    replies: [expect.stringContaining(`Deployed ${sha} to **production** as a rollback.`)],
  });
  expect(recorded()).toEqual([["production", sha, "success"]]);
});

test("another's lock refuses a deployment, its owner gets in, and a freeze stops a rollback", async () => {
  server.repo.permissions.set("bob", "admin");
  await deploysOf("bob").lock("staging", { reason: "demo` @everyone" });
  expect(await say(".deploy staging")).toEqual(refused("- Locked by `bob`: `demo @everyone`"));
  expect((await say(".deploy staging", { actor: "bob" })).deployed).toEqual(["deployed staging"]);
  await deploysOf("bob").freeze({ reason: "incident" });
  expect(await say(".deploy main to production")).toEqual(refused("- Frozen by `bob`: `incident`"));
});

test("a refusal names a labelled freeze that stands behind the commenter's own", async () => {
  await deploysOf("ada").freeze();
  await deploysOf("bob").freeze({ label: "incident", reason: "db down" });
  expect(await say(".deploy staging")).toEqual(refused("- Frozen for `incident` by `bob`: `db down`"));
});

test("a request that an earlier attempt checked is not deployed", async () => {
  // The test's runner has no re-runs, so the request job is made to report the attempt before this one.
  const yaml = YAML.replace("attempt: ${{ github.run_attempt }}", "attempt: ${{ github.run_attempt - 1 }}");
  expect(await say(".deploy staging", { yaml })).toEqual(refused("The request is out of date"));
  expect(recorded()).toEqual([]);
});

test("a deployment that fails is recorded, reported and released", async () => {
  const { replies } = await say(".deploy staging", { script: "#!/bin/sh\nexit 3" });
  expect(replies).toEqual([expect.stringMatching(/to \*\*staging\*\* failed\.\n\n.*actions\/runs\/\d+/)]);
  expect(recorded()).toEqual([["staging", pull.head.sha, "failure"]]);
  expect((await deploysOf("ada").details("staging")).locked).toBe(false);
});

test.each(["eve", "nobody"])("%s may not deploy", async (actor) =>
  expect(await say(".deploy staging", { actor })).toEqual(refused("You need write permission")),
);

test.each([
  ["is closed", () => (pull.state = "closed")],
  ["is from a fork", () => (pull = server.repo.openPull("eve/shop"))],
  ["is from a fork", () => (pull = server.repo.openPull(null))],
])("a pull request that %s is refused", async (why, arrange) => {
  arrange();
  expect(await say(".deploy staging")).toEqual(refused(why));
});

test.each([".deploy", ".deploy main", ".deploy other to staging", ".deploy staging; exit 0"])(
  "%s gets the usage",
  async (body) => expect(await say(body)).toEqual(refused("Write `.deploy ENVIRONMENT`")),
);

test("other comments, and comments on issues, cost no request", async () => {
  for (const result of [await say(".deployment notes"), await say(".deploy staging", { issue: { number: 1 } })])
    expect(result).toEqual({ hasFailed: false, checkedOut: [], deployed: [], replies: [] });
  expect(server.github.requests).toEqual([]);
});

test("no expression reads the comment", () => expect(YAML).not.toMatch(/github\.event\.comment|toJSON/i));
