import { expect, test } from "vitest";
import { createDeployments } from "../../src/index.js";
import { contractProblems } from "../support/contract.js";
import { BAD_GATEWAY } from "../support/github.js";
import { failure } from "../support/helpers.js";
import { inWorld } from "../support/in-process.js";

const [A, B, C] = [..."abc"].map((digit) => digit.repeat(40));
const scene = (body) =>
  inWorld(async (world) => {
    const deployments = createDeployments(world.connection({ context: { pullRequest: 12 } }));
    await body(
      deployments,
      (environment, sha, options?) => deployments.record({ environment, sha, ...options }),
      world,
    );
    expect(world.github.requests.slice(0, 30).flatMap(contractProblems)).toEqual([]);
  });

test(
  "the last success is active: a later failure does not replace it, and a slow older one does",
  scene(async (deployments, record) => {
    const statusOf = (sha) => deployments.statusOf({ environment: "staging", sha });
    expect(await deployments.active("staging")).toBeUndefined();
    const slow = await record("staging", A, { state: "in_progress" });
    const good = await record("staging", B, { environmentUrl: "https://staging.test/" });
    await record("staging", C, { state: "failure" });
    expect(await deployments.active("staging")).toEqual(good);
    expect((await Promise.all([A, "BBBBBBB", C, "d".repeat(40)].map(statusOf))).map(({ status }) => status)).toEqual([
      "pending",
      "active",
      "failed",
      "never-deployed",
    ]);
    await deployments.setStatus(slow.id, { state: "success" });
    expect(await statusOf(B)).toMatchObject({ status: "superseded", supersededBy: { sha: A } });
  }),
);

test(
  "a success behind more than a page of failures is found",
  scene(async (deployments, record) => {
    await record("staging", A);
    for (let count = 0; count < 110; count++) await record("staging", B, { state: "error" });
    expect((await deployments.active("staging")).sha).toBe(A);
  }),
);

test(
  "the order names all that is missing, passes a rollback, and can ignore other tasks",
  scene(async (deployments, record) => {
    const check = (environment, options?) =>
      deployments.checkOrder({ order: "development, staging,production", environment, sha: A, ...options });
    expect(await check("development")).toEqual({ ok: true, missing: [] });
    expect(await check("production")).toEqual({ ok: false, missing: ["development", "staging"] });
    expect((await check("production", { rollback: true })).ok).toBe(true);
    for (const environment of ["development", "staging"]) await record(environment, A);
    await record("staging", B, { task: "docs" });
    expect([(await check("production")).missing, (await check("production", { task: "deploy" })).missing]).toEqual([
      ["staging"],
      [],
    ]);
    await failure(check("qa"), "INVALID_INPUT");
    await failure(check("a", { order: ["a", "a"] }), "INVALID_INPUT");
  }),
);

test(
  "a record merges nothing, and a lost reply does not make it twice",
  scene(async (deployments, record, { github, repo }) => {
    github.failNext(({ isWrite }) => isWrite, { reply: BAD_GATEWAY, lands: true });
    await record(deployments.pullRequestEnvironment("preview"), A);
    expect(repo.deployments).toMatchObject([
      { environment: "preview-pr-12", auto_merge: false, required_contexts: [], statuses: [{ state: "success" }] },
    ]);
  }),
);
