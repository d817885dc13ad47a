// GitHub's deployment records.
import * as v from "valibot";
import { newId } from "../support/id.js";
import { defined } from "../support/objects.js";
import { persist, type Operation } from "../support/operation.js";
import { graphql, pageOf, type GitHubClient, type Page, type Request } from "./client.js";

/** GitHub's states, in REST's words. */
export type DeploymentState = "pending" | "queued" | "in_progress" | "success" | "failure" | "error" | "inactive";

/** One of GitHub's deployment records. */
export interface Deployment {
  id: number;
  environment: string;
  sha: string;
  task: string;
  /** Its latest status. */
  state: DeploymentState;
  createdAt: Date;
  /** When it got that status. */
  updatedAt: Date;
  environmentUrl?: string;
}

export interface DeploymentStatus {
  state: DeploymentState;
  description?: string;
  environmentUrl?: string;
  /** The default is the run's page. */
  logUrl?: string;
}

/** @internal */
export const STATES = ["pending", "queued", "in_progress", "success", "failure", "error", "inactive"] as const;

const PAGES = 10;
const WRITE = "deployments: write";
const Time = v.pipe(
  v.string(),
  v.transform((text) => new Date(text)),
  v.date(),
);

/** @internal */
export interface DeploymentRecord {
  deployment: Deployment;
  /** When it last took its environment over, whatever its state since. Undefined if it never did. */
  liveSince: number | undefined;
}

const statusEntries = {
  state: v.pipe(
    v.string(),
    v.transform((given) => STATES.find((state) => state === given.toLowerCase()) ?? "pending"),
  ),
  createdAt: v.nullable(Time),
};

const Node = v.pipe(
  v.object({
    databaseId: v.number(),
    environment: v.string(),
    commitOid: v.string(),
    task: v.nullable(v.string()),
    createdAt: Time,
    latestStatus: v.nullable(v.object({ ...statusEntries, environmentUrl: v.nullable(v.string()) })),
    statuses: v.nullish(v.object({ nodes: v.array(v.object(statusEntries)) }), { nodes: [] }),
  }),
  v.transform(({ databaseId, environment, commitOid, task, createdAt, latestStatus, statuses }): DeploymentRecord => {
    const deployment: Deployment = defined({
      id: databaseId,
      environment,
      sha: commitOid,
      task: task ?? "deploy",
      state: latestStatus?.state ?? "pending",
      createdAt,
      updatedAt: latestStatus?.createdAt ?? createdAt,
      environmentUrl: latestStatus?.environmentUrl || undefined,
    });
    const all = [...statuses.nodes, { state: deployment.state, createdAt: deployment.updatedAt }];
    const successes = all
      .filter(({ state }) => state === "success")
      .map((each) => (each.createdAt ?? createdAt).getTime());
    if (successes.length > 0) return { deployment, liveSince: Math.max(...successes) };
    // A record that has only ever been inactive says that the environment was taken down.
    return { deployment, liveSince: all.every(({ state }) => state === "inactive") ? createdAt.getTime() : undefined };
  }),
);

const QUERY = `query ($owner: String!, $name: String!, $environment: String!, $after: String) {
  repository(owner: $owner, name: $name) {
    page: deployments(environments: [$environment], orderBy: { field: CREATED_AT, direction: DESC }, first: 100, after: $after) {
      nodes {
        databaseId environment commitOid task createdAt
        latestStatus { state createdAt environmentUrl }
        statuses(first: 100) { nodes { state createdAt } }
      }
      pageInfo { hasNextPage endCursor }
    }
  }
}`;

/**
 * An environment's newest 1,000 deployments, newest first, a page at a time. REST would take a request for each status.
 * @internal
 */
export async function* deploymentPages(
  client: GitHubClient,
  repository: string,
  environment: string,
  operation: Operation,
): AsyncGenerator<DeploymentRecord[]> {
  const [owner, name] = repository.split("/");
  const requestAfter = (after: string | null): Request<Page<DeploymentRecord>> => ({
    ...graphql(QUERY, { owner, name, environment, after }, pageOf(Node), "deployments: read"),
    repository,
  });
  let pages = 0;
  for await (const page of client.cursorPages(requestAfter, operation)) {
    yield page;
    if (++pages === PAGES) return;
  }
}

const Created = v.object({ id: v.number(), sha: v.string(), created_at: Time, payload: v.optional(v.unknown()) });

/** @internal */
export function createDeployment(
  client: GitHubClient,
  repository: string,
  fields: {
    ref: string;
    environment: string;
    task: string;
    description?: string;
    transient_environment?: boolean;
    production_environment?: boolean;
  },
  operation: Operation,
): Promise<v.InferOutput<typeof Created>> {
  const path = "/repos/{owner}/{repo}/deployments";
  const mark = newId();
  // By default GitHub would merge the default branch into the ref, and demand green checks.
  const parameters = { ...fields, auto_merge: false, required_contexts: [], payload: { branch_lock: mark } };
  let isRepeat = false;
  return persist(operation, async () => {
    // The try before may have landed.
    const recent = {
      route: `GET ${path}`,
      repository,
      parameters: { environment: fields.environment },
      reply: v.array(Created),
      permission: WRITE,
    };
    const earlier = isRepeat ? await client.send(recent, operation) : [];
    isRepeat = true;
    const own = earlier.find(({ payload }) => JSON.stringify(payload ?? "").includes(mark));
    return (
      own ??
      client.send({ route: `POST ${path}`, repository, parameters, reply: Created, permission: WRITE }, operation)
    );
  });
}

/**
 * Sends a status once, and returns when it was recorded. The same status twice does no harm, so it is safe to retry.
 * @internal
 */
export async function sendDeploymentStatus(
  client: GitHubClient,
  repository: string,
  id: number,
  status: DeploymentStatus,
  operation: Operation,
): Promise<Date> {
  const { state, description, environmentUrl, logUrl } = status;
  const request = {
    route: "POST /repos/{owner}/{repo}/deployments/{deployment_id}/statuses",
    repository,
    parameters: defined({
      deployment_id: id,
      state,
      description,
      environment_url: environmentUrl,
      log_url: logUrl,
      // By default a success would make the environment's other deployments inactive, those of other tasks too.
      auto_inactive: false,
    }),
    reply: v.object({ created_at: Time }),
    permission: WRITE,
    subject: `deployment ${id}`,
  };
  return (await client.ask(request, operation)).created_at;
}
