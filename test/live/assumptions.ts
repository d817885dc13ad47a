// What the library assumes of GitHub that GitHub does not document. docs/github.md lists the same, by name.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import * as v from "valibot";
import { connect } from "../../src/engine/connect.js";
import { createDeployment, sendDeploymentStatus, deploymentPages } from "../../src/github/deployments.js";
import { askCompletion } from "../../src/github/jobs.js";
import * as requests from "../../src/store/github/requests.js";
import { EMPTY_TREES } from "../../src/store/store.js";
import { newId } from "../../src/support/id.js";
import { removeBranches } from "./remove-branches.js";

export class Skipped extends Error {}

/** Time for a change to show. */
const SETTLE_MS = 1000;
const operation = { key: "live", log: { info() {}, warn() {} } };
const record = (text = "") => `live test\n${JSON.stringify({ id: newId(), text })}`;

/** Each check gets a branch name of its own, and a store for either write path. */
function toolsFor(options, branch: string) {
  const open = (writeApi = "rest", token = options.token) => connect({ ...options, writeApi, token }).store;
  const [store, connection] = [open(), connect(options)];
  const append = async (parent?, message = record(), name = branch) => {
    const { outcome, commit, error } = await store.append(name, parent, message, operation);
    assert.equal(outcome, "landed", error?.message);
    return commit;
  };
  /** Waits out the lag that the library allows for. */
  const readable = async (commit) => {
    for (
      const until = performance.now() + store.lagMs;
      (await store.read(branch, operation))?.sha !== commit?.sha;
      await sleep(250)
    ) {
      assert.ok(performance.now() < until, `a read still lags after ${store.lagMs} ms`);
    }
  };
  return { open, store, branch, append, readable, connection, client: connection.github() };
}

function ownJob({ caller: { run } }) {
  if (!run?.jobId) throw new Skipped("it needs a workflow run, and BRANCH_LOCK_JOB_ID");
  return {
    route: "GET /repos/{owner}/{repo}/actions/jobs/{job_id}",
    repository: run.repository,
    parameters: { job_id: run.jobId },
    reply: v.object({ run_id: v.number() }),
    permission: "actions: read",
    conditional: true,
  };
}

/** After a 304 the client gives the very object that it gave before. */
async function assertUnchanged(client, request, pauseMs = 0) {
  const first = await client.fetch(request, operation);
  await sleep(pauseMs);
  assert.equal(await client.fetch(request, operation), first, "the second reply was sent in full");
}

const race =
  (writeApi: string) =>
  async ({ open, branch, append, readable }) => {
    let head = writeApi === "create" ? undefined : await append();
    for (let round = 0; round < (head ? 2 : 1); round++) {
      const stores = [1, 2, 3].map(() => open(writeApi === "graphql" ? "graphql" : "rest"));
      const results = await Promise.all(stores.map((store) => store.append(branch, head, record(), operation)));
      assert.deepEqual(results.map(({ outcome }) => outcome).sort(), ["conflict", "conflict", "landed"]);
      await readable(results.find(({ commit }) => commit).commit);
      head &&= results.find(({ commit }) => commit).commit;
    }
  };

export const ASSUMPTIONS = {
  async "The empty tree needs no creating"({ append }) {
    assert.ok(EMPTY_TREES.includes((await append()).tree));
  },
  "Creating a ref has one winner": race("create"),
  "A fast-forward has one winner": race("rest"),
  "createCommitOnBranch has one winner": race("graphql"),
  async "createCommitOnBranch commits with no files, and keeps 64 KiB whole"({
    client,
    branch,
    append,
    readable,
    store,
  }) {
    const message = record("ü".repeat(32_700));
    const commit = await client.send(
      requests.commitOnBranch(client.repository, branch, await append(), message),
      operation,
    );
    await readable(commit);
    assert.deepEqual((await store.read(branch, operation)).message.split(/\n+/), message.split("\n"));
  },
  async "createCommitOnBranch works on a branch made a moment ago"({ open, branch }) {
    const store = open("graphql");
    const { commit } = await store.append(branch, undefined, record(), operation);
    assert.equal((await store.append(branch, commit, record(), operation)).outcome, "landed");
    assert.equal(store.writesOverRest, false, "REST took over");
  },
  async "A missing branch is told from other errors"({ store, branch }) {
    assert.equal(await store.read(branch, operation), undefined);
    assert.equal((await store.log(branch, operation).next()).done, true);
  },
  async "Updating a ref to a commit that was its head succeeds only while it still is"({ store, branch, append }) {
    assert.equal(await store.isHead(branch, undefined, operation), true);
    const first = await append();
    const second = await append(first);
    const answers = [];
    for (const head of [undefined, first, second]) answers.push(await store.isHead(branch, head, operation));
    assert.deepEqual(answers, [false, false, true]);
  },
  async "A read-only token's update is refused whatever the head"({ open, branch, append }) {
    const token = process.env.BRANCH_LOCK_LIVE_READ_TOKEN;
    if (!token) throw new Skipped("it needs BRANCH_LOCK_LIVE_READ_TOKEN");
    const reader = open("rest", token);
    assert.equal(await reader.isHead(branch, undefined, operation), undefined);
    const first = await append();
    for (const head of [first, await append(first)])
      assert.equal(await reader.isHead(branch, head, operation), undefined);
  },
  async "Reads lag by under 10 seconds, and list commits by parent"({ store, branch, append, readable }) {
    const first = await append();
    const second = await append(first);
    await readable(second);
    const log = [];
    for await (const { sha } of store.log(branch, operation)) log.push(sha);
    assert.deepEqual(log, [second.sha, first.sha]);
  },
  async "An unchanged head is a 304"({ branch, append, readable, client }) {
    await readable(await append());
    await assertUnchanged(client, requests.getHead(branch));
  },
  async "An unchanged list of refs is a 304"({ branch, append, readable, client }) {
    const [request, first] = [{ ...requests.listRefs(branch), conditional: true }, await append()];
    await readable(first);
    await assertUnchanged(client, request);
    const second = await append(first);
    await readable(second);
    assert.equal((await client.fetch(request, operation))[0].object.sha, second.sha);
  },
  async "GraphQL reads 100 branches for two points"({ branch, append, readable, client }) {
    const first = await append();
    const second = await append(first);
    await readable(second);
    const read = (starts, size) => client.fetch(requests.getHistories(client.repository, starts, size), operation);
    const shas = (histories) => histories.map((commits) => commits.map(({ sha }) => sha));
    const [name, missing] = [`refs/heads/${branch}`, `refs/heads/${branch}-missing`];
    assert.deepEqual(shas(await read([name, first.sha, missing], 9)), [[second.sha, first.sha], [first.sha], []]);
    const before = client.budget.left("graphql").requests;
    assert.deepEqual(shas(await read(Array(100).fill(name), 1)), Array(100).fill([second.sha]));
    const after = client.budget.left("graphql").requests;
    assert.ok(after >= before - 2, `it cost ${before - after}`);
  },
  async "Every reply names its budget, a 304 too"({ branch, append, readable, client }) {
    const head = await append();
    await readable(head);
    const named = [];
    client.budget.observe = (headers) => named.push(headers["x-ratelimit-limit"] && headers["x-ratelimit-resource"]);
    await assertUnchanged(client, requests.getHead(branch));
    await client.send(requests.commitOnBranch(client.repository, branch, head, record()), operation);
    if (!named.some(Boolean) && new URL(process.env.GITHUB_API_URL ?? "x:").pathname.startsWith("/api/v3"))
      throw new Skipped("this Enterprise Server has no rate limit");
    assert.deepEqual(named, ["core", "core", "graphql"]);
  },
  async "Commits and the Date header share a clock"({ store, append }) {
    const first = await append();
    const before = store.now();
    const { date } = await append(first);
    assert.ok(
      date >= before.earliest - 2000 && date <= store.now().latest + 1000,
      `${date} is not near ${before.earliest}`,
    );
  },
  async "A delete obeys beforeOid"({ store, branch, append }) {
    const first = await append();
    const second = await append(first);
    assert.deepEqual(
      [await store.remove(branch, first, operation), await store.remove(branch, second, operation)],
      [false, true],
    );
  },
  async "A search of refs finds a prefix"({ store, branch, append, readable }) {
    await readable(await append());
    const names = [];
    for await (const listed of store.list(branch.slice(0, -1), operation)) names.push(listed.branch);
    assert.ok(names.includes(branch));
  },
  async "A clash of names is recognised"({ store, branch, append, readable }) {
    await readable(await append());
    assert.match(
      (await store.append(`${branch}/b`, undefined, record(), operation)).error?.message ?? "no error",
      /clashes/,
    );
  },
  async "The longest and oddest names work"({ store, branch, append }) {
    const name = `${branch}-#%ü`.padEnd(243, "x");
    const { sha } = await append(undefined, record(), name);
    await sleep(store.lagMs / 10);
    assert.equal((await store.read(name, operation))?.sha, sha);
  },
  async "A deployment keeps its earlier success"({ client, append }) {
    const environment = process.env.BRANCH_LOCK_LIVE_ENVIRONMENT;
    if (!environment) throw new Skipped("it needs BRANCH_LOCK_LIVE_ENVIRONMENT");
    const { repository } = client;
    const fields = { ref: (await append()).sha, environment, task: "branch-lock-live" };
    const { id } = await createDeployment(client, repository, fields, operation);
    for (const state of ["success", "failure"])
      await sendDeploymentStatus(client, repository, id, { state }, operation);
    await sleep(SETTLE_MS);
    const { value: records } = await deploymentPages(client, repository, environment, operation).next();
    const { deployment, liveSince } = records.find((each) => each.deployment.id === id);
    assert.deepEqual([deployment.state, typeof liveSince], ["failure", "number"]);
  },
  async "A job's record stays the same during a step"({ client, connection }) {
    await assertUnchanged(client, ownJob(connection), SETTLE_MS);
  },
  async "job.check_run_id is the job's id"({ client, connection }) {
    const [job, { caller }] = [await client.fetch(ownJob(connection), operation), connection];
    assert.equal(job.run_id, caller.run.runId);
    for (const jobId of [caller.run.jobId, undefined])
      assert.equal((await askCompletion(client, { ...caller.run, jobId }, operation)).completed, false);
  },
};

/** Runs every check under a prefix of its own, and removes that prefix's branches afterwards. */
export async function checkAssumptions(options, report: (line: string) => void, signal?: AbortSignal) {
  const prefix = `branch-lock-live-${newId()}-`;
  const counts = { passed: 0, failed: 0, skipped: 0 };
  const { store, github } = connect(options);
  // A wrong token or repository is one error, not one for each check.
  await github().fetch(requests.getRepository(), operation);
  for (const [index, [name, check]] of Object.entries(ASSUMPTIONS).entries()) {
    if (signal?.aborted) break;
    const error = await check(toolsFor(options, prefix + String(index).padStart(2, "0"))).then(
      () => undefined,
      (thrown) => thrown,
    );
    const result = error instanceof Skipped ? "skipped" : error ? "failed" : "passed";
    counts[result]++;
    report(`${result}: ${name}${error ? ` (${error.message})` : ""}`);
  }
  await sleep(store.lagMs / 10);
  await removeBranches(options, prefix);
  return counts;
}
