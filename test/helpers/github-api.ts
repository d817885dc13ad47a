// What the stand-in answers: the routes and GraphQL operations that this project uses, in GitHub's words.
import { byId, connection, found, page, refuse, type Call } from "./github-calls.js";
import { PULL_ROUTES } from "./github-pulls.js";
import { RECORD_OPERATIONS, RECORD_ROUTES } from "./github-records.js";
import { obeyRules, RULE_ROUTES } from "./github-rules.js";
import type { StoredCommit } from "./repository.js";

export { Refused } from "./github-calls.js";

const gitCommit = ({ sha, parent, tree, message, date }: StoredCommit) => ({
  sha,
  parents: parent ? [{ sha: parent }] : [],
  message,
  tree: { sha: tree },
  committer: { date },
});
const repoCommit = (stored: StoredCommit) => {
  const { sha, parents, ...commit } = gitCommit(stored);
  return { sha, parents, commit };
};
const ref = (branch: string, { sha }: StoredCommit) => ({ ref: `refs/heads/${branch}`, object: { sha } });
const resolve = ({ repo, lagMs }: Call, name: string) =>
  repo.commits.get(name) ?? repo.headOf(name.replace(/^(refs\/)?heads\//, ""), lagMs);

/** By the method and the path after `/repos/{owner}/{repo}`, as the OpenAPI description spells it. */
export const ROUTES: Record<string, (call: Call, ...parameters: string[]) => unknown> = {
  "GET ": ({ repo }) => ({ node_id: repo.name }),
  "GET /commits": (call) =>
    call.repo.log(found(resolve(call, call.query.sha)), Number(call.query.per_page)).map(repoCommit),
  "GET /commits/{ref}": (call, name) =>
    repoCommit(resolve(call, name) ?? refuse(422, `No commit found for SHA: ${name}`)),
  "GET /git/ref/{ref}": (call, name) => ref(name.slice("heads/".length), found(resolve(call, name))),
  "GET /git/matching-refs/{ref}": ({ repo }, start) =>
    [...repo.heads]
      .filter(([branch]) => `heads/${branch}`.startsWith(start))
      .map(([branch, head]) => ref(branch, head)),
  "POST /git/commits"({ repo, body }) {
    if (body.tree !== repo.emptyTree) refuse(422, "Tree SHA does not exist");
    if (body.parents?.some((sha) => !repo.commits.has(sha)))
      refuse(422, "Parent SHA does not exist or is not a commit object");
    return gitCommit(repo.commit(body.message, body.parents?.[0], body.tree));
  },
  "POST /git/refs"({ repo, body }) {
    const branch = body.ref.slice("refs/heads/".length);
    if (repo.heads.has(branch)) refuse(422, "Reference already exists");
    obeyRules(repo, branch, "creation");
    const isFolderOf = (one: string, other: string) => other.startsWith(`${one}/`);
    if ([...repo.heads.keys()].some((other) => isFolderOf(other, branch) || isFolderOf(branch, other)))
      refuse(422, "Reference update failed");
    return ref(branch, repo.move(branch, repo.commits.get(body.sha)));
  },
  "PATCH /git/refs/{ref}"({ repo, body, rareWords }, name) {
    const branch = name.slice("heads/".length);
    const head = repo.heads.get(branch) ?? refuse(422, "Reference does not exist");
    const commit = repo.commits.get(body.sha) ?? refuse(422, "Object does not exist");
    if (commit.sha !== head.sha) obeyRules(repo, branch, "update");
    const isAhead = commit.parent === head.sha || repo.log(commit).some(({ sha }) => sha === head.sha);
    if (!isAhead && !body.force)
      refuse(422, rareWords ? "Reference cannot be updated" : "Update is not a fast forward");
    return ref(branch, commit.sha === head.sha ? head : repo.move(branch, commit));
  },
  "DELETE /git/refs/{ref}": ({ repo }, name) => repo.move(name.slice("heads/".length), undefined),
  "GET /contents/{path}": ({ repo, query }, path) => ({
    content: Buffer.from(found(repo.files.get(`${query.ref.replace("refs/heads/", "")}:${path}`))).toString("base64"),
  }),
  "GET /actions/jobs/{job_id}": ({ repo }, id) => byId(repo.jobs, id),
  "GET /actions/runs": ({ repo, query }) => ({ workflow_runs: page(repo.runs, query) }),
  "GET /actions/runs/{run_id}": ({ repo }, id) => byId(repo.runs, id),
  "GET /actions/runs/{run_id}/attempts/{attempt_number}"({ repo }, id, attempt) {
    const run = byId(repo.runs, id);
    return Number(attempt) < run.run_attempt ? { id: run.id, status: "completed" } : run;
  },
  ...RECORD_ROUTES,
  ...RULE_ROUTES,
  ...PULL_ROUTES,
  "GET /collaborators/{username}/permission": ({ repo }, login) => ({ permission: found(repo.permissions.get(login)) }),
  "POST /issues/{issue_number}/comments": ({ repo, body }, issue) => ({
    id: repo.comments.push({ issue: Number(issue), body: body.body }),
  }),
};

const commitNode = ({ sha, parent, tree, message, date }: StoredCommit) => ({
  __typename: "Commit",
  oid: sha,
  message,
  committedDate: date,
  tree: { oid: tree },
  parents: { nodes: parent ? [{ oid: parent }] : [] },
});

/** By the field that tells an operation apart. The contract check holds each query against the real schema. */
export const OPERATIONS: Record<string, (call: Call, variables) => unknown> = {
  createCommitOnBranch({ repo, rareWords }, { input: { branch, expectedHeadOid, message } }) {
    const head = repo.heads.get(branch.branchName) ?? refuse(200, "Could not resolve the branch", "NOT_FOUND");
    obeyRules(repo, branch.branchName, "update", { isSigned: true });
    if (head.sha !== expectedHeadOid) {
      if (rareWords) refuse(200, `is at ${head.sha} but expected ${expectedHeadOid}`, "FORBIDDEN");
      refuse(
        200,
        `Expected branch to point to "${expectedHeadOid}" but it did not.  Pull and try again.`,
        "STALE_DATA",
      );
    }
    return {
      createCommitOnBranch: {
        commit: commitNode(repo.append(branch.branchName, `${message.headline}\n\n${message.body}`)),
      },
    };
  },
  updateRefs({ repo }, { input: { refUpdates } }) {
    const branch = refUpdates[0].name.slice("refs/heads/".length);
    if (repo.heads.get(branch)?.sha !== refUpdates[0].beforeOid)
      refuse(200, "Something went wrong while executing your query.");
    obeyRules(repo, branch, "deletion");
    repo.move(branch, undefined);
    return { updateRefs: { clientMutationId: null } };
  },
  object(call, { size, ...variables }) {
    const starts = Object.entries(variables).filter(([name]) => name.startsWith("start"));
    const historyOf = (head) => (head ? { history: { nodes: call.repo.log(head, size).map(commitNode) } } : null);
    return { repository: Object.fromEntries(starts.map(([alias, start]) => [alias, historyOf(resolve(call, start))])) };
  },
  // Only lock-action asks this, in the benchmark.
  ref: ({ repo }, { ref: name }) => ({
    repository: { ref: repo.heads.has(name) ? { target: commitNode(repo.heads.get(name)) } : null },
  }),
  refs: ({ repo }, { contains, after }) =>
    connection([...repo.heads.keys()].filter((name) => name.includes(contains)).sort(), after, (name) => ({
      name,
      target: commitNode(repo.heads.get(name)),
    })),
  ...RECORD_OPERATIONS,
};
