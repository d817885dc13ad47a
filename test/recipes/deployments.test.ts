import { expect, test } from "vitest";
import { createDeployments } from "../../src/index.js";
import { connect } from "../../src/engine/connect.js";
import { judgeOrder } from "../../src/recipes/deployments/order.js";
import { contractProblems } from "../helpers/contract.js";
import { BAD_GATEWAY } from "../helpers/github.js";
import { failure } from "../helpers/common.js";
import { inWorld } from "../helpers/in-process.js";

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

test.each([
  ["a transient environment", { transient: true }, "inactive"],
  ["a production environment", { production: true }, "inactive"],
  ["a plain environment", {}, "inactive"],
  ["a task", { transient: true, task: "deploy:api" }, "inactive"],
  ["a success that is taken back", { transient: true }, "failure"],
])("what was replaced does not come back when its successor ends: %s", (_, options, state) =>
  scene(async (deployments, record) => {
    const { task } = options;
    await record("staging", A, options);
    await deployments.setStatus((await record("staging", B, options)).id, { state });
    expect(await deployments.active("staging", { task })).toBeUndefined();
    expect((await deployments.statusOf({ environment: "staging", sha: A, task })).status).toBe("superseded");
    for (const sha of [A, B])
      expect((await deployments.checkOrder({ order: "staging,live", environment: "live", sha, task })).ok).toBe(false);
    await record("staging", A, options);
    expect((await deployments.active("staging", { task })).sha).toBe(A);
  })(),
);

test(
  "what counts of an inactive deployment is when it succeeded, and whether",
  scene(async (deployments, record) => {
    const activeSha = async () => (await deployments.active("production"))?.sha;
    const slow = await record("production", A, { state: "in_progress" });
    const old = await record("production", C);
    await record("production", B);
    const abandoned = await record("production", C, { state: "in_progress" });
    for (const { id } of [old, abandoned]) await deployments.setStatus(id, { state: "inactive" });
    expect(await activeSha()).toBe(B);
    for (const state of ["success", "inactive"]) await deployments.setStatus(slow.id, { state });
    expect(await activeSha()).toBeUndefined();
    await record("production", B);
    await record("production", B, { state: "inactive" });
    expect(await activeSha()).toBeUndefined();
  }),
);

test(
  "one task's success leaves another's active",
  scene(async (deployments, record) => {
    await record("staging", A, { task: "deploy:api" });
    await record("staging", B, { task: "deploy:web" });
    await deployments.setStatus((await record("staging", C, { state: "queued" })).id, { state: "success" });
    for (const [sha, task] of [
      [A, "deploy:api"],
      [B, "deploy:web"],
      [C, "deploy"],
    ])
      expect((await deployments.checkOrder({ order: "staging,live", environment: "live", sha, task })).ok).toBe(true);
  }),
);

test(
  "a refusal names the deployment that is in the way",
  scene(async (deployments, record, { connection }) => {
    const promote = (options?) =>
      judgeOrder(connect(connection()), "acme/shop", {
        order: ["staging", "live"],
        environment: "live",
        sha: A,
        ...options,
      }).then(({ refusal }) => refusal && Promise.reject(refusal));
    const refusal = async (options?) => (await failure(promote(options), "OUT_OF_ORDER")).message;
    expect(await refusal()).toContain(
      'not active in staging. Deploy it there before "live". In staging, nothing has succeeded.',
    );
    const api = await record("staging", A, { task: "deploy:api" });
    await promote();
    await record("staging", B, { task: "deploy:web" });
    expect(await refusal()).toMatch(
      /deployment 2 of bbbbbbb \(task "deploy:web"\) is active.*name the task "deploy:api"/,
    );
    await promote({ task: "deploy:api" });
    await deployments.setStatus(api.id, { state: "inactive" });
    expect(await refusal({ task: "deploy:api" })).toMatch(/deployment 1 of aaaaaaa .* its state is inactive/);
    await promote({ rollback: true });
  }),
);
