import * as v from "valibot";
import type { Connection } from "../../engine/commit/connection.js";
import { connect, type ConnectionOptions } from "../../engine/connect.js";
import {
  createDeployment,
  sendDeploymentStatus,
  STATES,
  type Deployment,
  type DeploymentStatus,
} from "../../github/deployments.js";
import * as input from "../../support/input.js";
import { defined } from "../../support/objects.js";
import { persist } from "../../support/operation.js";
import { RECIPE_OPTIONS } from "../registry.js";
import { commitId, judgeOrder } from "./order.js";
import { readRecords } from "./records.js";

/** GitHub's deployment records. They are records, not locks: an answer can change right after it is read. */
export interface Deployments {
  /**
   * The deployment that succeeded last, unless it has since been made inactive. A later deployment that fails does not
   * replace it. `task` ignores records of other tasks.
   */
  active(environment: string, options?: { task?: string }): Promise<Deployment | undefined>;
  /** What became of a commit in an environment. `"failed"` and `"pending"` are for one that never succeeded there. */
  statusOf(options: { environment: string; sha: string; task?: string }): Promise<{
    status: "active" | "superseded" | "failed" | "pending" | "never-deployed";
    deployment?: Deployment;
    supersededBy?: Deployment;
  }>;
  /** Creates a deployment with a status, by default `"success"`. */
  record(
    options: Partial<DeploymentStatus> & {
      environment: string;
      sha: string;
      task?: string;
      transient?: boolean;
      production?: boolean;
    },
  ): Promise<Deployment>;
  /** Gives a deployment a new status. */
  setStatus(id: number, status: DeploymentStatus): Promise<void>;
  /**
   * Names the environments before `environment` in `order` where the commit is not active. A rollback always passes.
   */
  checkOrder(options: {
    order: string[] | string;
    environment: string;
    sha: string;
    rollback?: boolean;
    task?: string;
  }): Promise<{ ok: boolean; missing: string[] }>;
  /** `<base>-pr-<number>`, by default for the run's own pull request. */
  pullRequestEnvironment(base: string, pullRequest?: number): string;
}

const task = v.optional(input.label);
const url = v.optional(
  input.kind("a URL", (value) => (typeof value === "string" && URL.canParse(value) ? value.trim() : undefined)),
);
const statusEntries = {
  state: input.oneOf(...STATES),
  description: v.optional(v.pipe(v.string("text"), v.maxLength(140, "text of at most 140 characters"))),
  environmentUrl: url,
  logUrl: url,
};

/**
 * Reads and records GitHub's deployments, to check an order of promotion. Needs `deployments: read`, or
 * `deployments: write` to record.
 * @group Guard an environment
 */
export function createDeployments(options?: ConnectionOptions): Deployments {
  const connection = connect(options, RECIPE_OPTIONS);
  return deploymentsOf(connection, connection.github().repository);
}

function deploymentsOf(connection: Connection, repository: string): Deployments {
  const client = connection.github();
  const { log, caller } = connection;

  const setStatus = (id: number, status: DeploymentStatus): Promise<Date> => {
    const [full, operation] = [
      { ...status, logUrl: status.logUrl ?? caller.run?.url },
      { key: undefined, log, outlastsLimits: true },
    ];
    return persist(operation, () => sendDeploymentStatus(client, repository, id, full, operation));
  };

  return {
    async active(given, settings) {
      const environment = input.parseInput(input.label, given, "The environment");
      const where = { environment, ...input.parseOptions({ task }, settings, environment) };
      return (await readRecords(connection, repository, where)).active;
    },

    async statusOf(given) {
      const { sha, ...where } = input.parseOptions({ environment: input.label, sha: commitId, task }, given);
      const wasLive = (each: Deployment): boolean =>
        each.sha.startsWith(sha) && (each.state === "success" || each.state === "inactive");
      const { deployments: all, active } = await readRecords(connection, repository, where, wasLive);
      if (active?.sha.startsWith(sha)) return { status: "active", deployment: active };
      const superseded = all.find(wasLive);
      if (superseded) return defined({ status: "superseded", deployment: superseded, supersededBy: active });
      const deployment = all.find((each) => each.sha.startsWith(sha));
      if (!deployment) return { status: "never-deployed" };
      return {
        status: deployment.state === "failure" || deployment.state === "error" ? "failed" : "pending",
        deployment,
      };
    },

    async record(given) {
      const entries = {
        ...statusEntries,
        state: v.optional(statusEntries.state, "success"),
        environment: input.label,
        sha: commitId,
        task: v.optional(input.label, "deploy"),
        transient: v.optional(input.flag),
        production: v.optional(input.flag),
      };
      const {
        environment,
        sha: ref,
        task: name,
        transient,
        production,
        ...status
      } = input.parseOptions(entries, given);
      const fields = {
        ref,
        environment,
        task: name,
        description: status.description,
        transient_environment: transient,
        production_environment: production,
      };
      const {
        id,
        sha,
        created_at: createdAt,
      } = await createDeployment(client, repository, defined(fields), {
        key: environment,
        log,
        outlastsLimits: true,
      });
      const updatedAt = await setStatus(id, status);
      return defined({
        id,
        environment,
        sha,
        task: name,
        state: status.state,
        createdAt,
        updatedAt,
        environmentUrl: status.environmentUrl,
      });
    },

    async setStatus(id, status) {
      await setStatus(
        input.parseInput(input.wholeNumber(1), id, "The deployment's id"),
        input.parseOptions(statusEntries, status),
      );
    },

    async checkOrder(given) {
      const { missing } = await judgeOrder(connection, repository, given);
      return { ok: missing.length === 0, missing };
    },

    pullRequestEnvironment: (base, pullRequest = caller.pullRequest) => pullRequestEnvironment(base, pullRequest),
  };
}

/** @internal */
export function pullRequestEnvironment(base: string, pullRequest: number | undefined): string {
  const number = input.parseInput(input.wholeNumber(1), pullRequest, "The pull request's number");
  return `${input.parseInput(input.label, base, "The environment")}-pr-${number}`;
}
