// The public interface of the deploy locks. `api.ts` implements it.
import type { ConnectionOptions } from "../../engine/connect.js";
import type { Lock } from "../../engine/hold/lease.js";
import type { PostStepOptions } from "../../engine/hold/post-step.js";
import type { AcquireOptions } from "../../lock/options.js";
import type { Duration } from "../../support/duration.js";
import type { LockCommand, LockCommandOptions } from "./lock-command.js";
import type { DeployDetails, DeployLock } from "./status.js";

export interface DeployLocksOptions extends ConnectionOptions, LockCommandOptions {
  /**
   * The record's branch is `deploy__<name>`. Projects that share a repository for their locks each give a name.
   * @defaultValue `"locks"`
   */
  name?: string;
  /** Such as development, staging, production: a commit deploys only once it is active in the earlier
   * ones, and never to an environment that is not in the list. */
  order?: string[];
  /** The task whose deployment records `order` counts, and `record` makes. */
  task?: string;
  /** Also obeys the `lock.json` locks of branch-deploy and github/lock. Those tools do not see these locks. */
  branchDeploy?: boolean;
}

export interface DeployLockOptions extends Pick<AcquireOptions, "wait" | "signal" | "pollInterval"> {
  /** The default is the actor. */
  owner?: string;
  reason?: string;
  /** It lapses after this long. Locking again replaces that: with a new `ttl` from then on, or without one for good. */
  ttl?: Duration;
}

export interface DeploymentOptions extends DeployLockOptions, Pick<AcquireOptions, "ttl" | "heldUntil"> {
  /** The commit, which `order` needs. */
  sha?: string;
  /** Skips the check of `order`. */
  rollback?: boolean;
  /** Records the outcome for `sha` in GitHub's deployments, before the release. It is no success if `signal` has
   * aborted by the end of the work. Needs `deployments: write`. */
  record?: boolean;
}

/** Locks on environments, by owner. Those who wait for one are served in order of arrival. */
export interface DeployLocks {
  /** Reserves an environment for its owner until it is unlocked. The owner may repeat it. */
  lock(environment: string, options?: DeployLockOptions & { pullRequest?: number }): Promise<DeployLock>;
  /** Removes anyone's sticky lock, and records who did. Only `force` ends a running deployment's hold too. */
  unlock(environment: string, options?: { message?: string; force?: boolean }): Promise<boolean>;
  /** Without an environment it reports only the freeze. */
  details(environment?: string): Promise<DeployDetails>;
  /**
   * Once this has returned, no other owner's deployment is admitted. `running` has theirs that began before.
   * With `wait` it waits for those too; if that ends in `LOCK_TIMEOUT`, the freeze stays.
   */
  freeze(options?: DeployLockOptions): Promise<{ freeze: DeployLock; running: DeployLock[] }>;
  /** Lifts anyone's freeze, and records who did. */
  unfreeze(options?: { message?: string }): Promise<boolean>;
  /** Holds the environment while `deploy` runs, as {@link Locks.withLock} holds a key. A sticky lock stays. */
  withDeployment<T>(environment: string, deploy: (lock: Lock) => T | Promise<T>): Promise<T>;
  /** The same, with options. */
  withDeployment<T>(
    environment: string,
    options: DeploymentOptions | undefined,
    deploy: (lock: Lock) => T | Promise<T>,
  ): Promise<T>;
  /** In an action's main step: as {@link withDeployment}, but the environment is held until {@link postUnlock}. */
  startDeployment(environment: string, options?: DeploymentOptions): Promise<Lock>;
  /**
   * In that step or a later one of the job: does at once for one environment what {@link postUnlock} would do. A job
   * needs this before it deploys to the next environment of an `order`. Returns whether it ended a hold.
   */
  finishDeployment(environment: string, options?: PostStepOptions): Promise<boolean>;
  /** In its post step: records the deployment if that was asked for, and releases. Answers whether it ended a hold. */
  postUnlock(options?: PostStepOptions): Promise<boolean>;
  /** Removes the sticky locks taken from a pull request or owned by `pr:<number>`. Answers their environments. */
  releasePullRequest(number: number): Promise<string[]>;
  /** Serves an `issue_comment` event, by default the run's own, and replies. Undefined if it holds no command. */
  handleComment(event?: unknown): Promise<CommentResult | undefined>;
}

export interface CommentResult {
  /** False if the commenter may not write, the command is wrong, or another holds the lock. */
  ok: boolean;
  /** Absent where the command could not be understood. */
  command?: LockCommand;
  /** The Markdown that was posted. */
  reply: string;
}
