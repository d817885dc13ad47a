// What the stand-in answers about lists of workflow runs, and about deployments.
import { byId, connection, page, refuse, type Call } from "./github-calls.js";

/** Whatever its task. */
const isRetiredBy = ({ environment }, other) =>
  other.environment === environment &&
  other.statuses.at(-1)?.state === "success" &&
  !other.production_environment &&
  !other.transient_environment;

const statusNode = ({ state, created_at, environment_url }) => ({
  state: state.toUpperCase(),
  createdAt: created_at,
  environmentUrl: environment_url ?? null,
});

export const RECORD_ROUTES: Record<string, (call: Call, ...parameters: string[]) => unknown> = {
  "GET /actions/workflows/{workflow_id}/runs"({ repo, query }, workflow) {
    const all = repo.runs.filter((run) => run.path?.endsWith(`/${workflow}`) || String(run.workflow_id) === workflow);
    if (all.length === 0) refuse(404, "Not Found");
    // The filter goes by the branch's name alone, so a fork's `main` is listed too. And it is served from an index,
    // which has a run only from its `listedAt`.
    const listed = all.filter((run) => run.head_branch === query.branch && (run.listedAt ?? 0) <= repo.now());
    return {
      workflow_runs: page(
        listed.sort((a, b) => b.id - a.id),
        query,
      ),
    };
  },
  "GET /deployments": ({ repo, query }) =>
    page(repo.deployments.filter((each) => each.environment === query.environment).reverse(), query),
  "POST /deployments"({ repo, body }) {
    const deployment = {
      production_environment: body.environment === "production",
      ...body,
      id: repo.deployments.length + 1,
      sha: body.ref,
      created_at: new Date(repo.now()).toISOString(),
      statuses: [],
    };
    repo.deployments.push(deployment);
    return deployment;
  },
  "POST /deployments/{deployment_id}/statuses"({ repo, body }, id) {
    const status = { ...body, created_at: new Date(repo.now()).toISOString() };
    const own = byId(repo.deployments, id);
    own.statuses.push(status);
    if (body.state === "success" && body.auto_inactive !== false) {
      for (const other of repo.deployments.filter((each) => each !== own && isRetiredBy(own, each)))
        other.statuses.push({ state: "inactive", created_at: status.created_at });
    }
    return status;
  },
};

export const RECORD_OPERATIONS: Record<string, (call: Call, variables) => unknown> = {
  deployments: ({ repo }, { environment, after }) =>
    connection(
      repo.deployments.filter((each) => each.environment === environment).reverse(),
      after,
      ({ id, sha, task, created_at, statuses }) => ({
        databaseId: id,
        environment,
        commitOid: sha,
        task,
        createdAt: created_at,
        latestStatus: statuses.length ? statusNode(statuses.at(-1)) : null,
        statuses: { nodes: statuses.map(statusNode).reverse() },
      }),
    ),
};
