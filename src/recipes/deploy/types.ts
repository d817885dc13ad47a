// The public interface of the deploy locks. `api.ts` puts its implementation together.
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
  /** The default is whoever started this attempt of the run, or elsewhere the actor. */
  owner?: string;
  reason?: string;
  /** The hold lapses after this long. Locking again sets a new end, or with no `ttl` and no `until` removes the end. */
  ttl?: Duration;
}

export interface EnvironmentLockOptions extends DeployLockOptions {
  /**
   * The lock lapses at this date. Text is ISO 8601, in UTC unless it has an offset. A date with no time of day means
   * the end of that day.
   */
  until?: Date | string;
  /** With `"run"`, the lock admits only this workflow run's deployments, and ends with the run. */
  heldUntil?: "released" | "run";
  /** Closing this pull request frees the lock. The default is the run's. */
  pullRequest?: number;
}

export interface FreezeOptions extends DeployLockOptions, Pick<EnvironmentLockOptions, "until"> {
  /**
   * One word, such as `incident`. A freeze with a label has no owner, admits nobody, and stands beside other freezes.
   */
  label?: string;
}

export interface DeploymentOptions extends DeployLockOptions, Pick<AcquireOptions, "ttl" | "heldUntil"> {
  /**
   * A reason to pass the freezes, which the log and the audit show. It passes nothing else. An empty one does nothing.
   */
  override?: string;
  /** The commit, which `order` needs. */
  sha?: string;
  /** Skips the check of `order`. */
  rollback?: boolean;
  /** Records the outcome for `sha` in GitHub's deployments, before the release. It is no success if `signal` has
   * aborted by the end of the work. Needs `deployments: write`. */
  record?: boolean;
  /** With `record`: where the deployment can be seen. */
  environmentUrl?: string;
}

/** Locks on environments, by owner. Those who wait for one are served in order of arrival. */
export interface DeployLocks {
  /** Reserves an environment for its owner until it is unlocked. The owner may repeat it. */
  lock(environment: string, options?: EnvironmentLockOptions): Promise<DeployLock>;
  /**
   * Removes the lock, and records who did. With `owner` it removes only that owner's lock, and otherwise anyone's. Only
   * `force` ends a running deployment's hold too.
   */
  unlock(environment: string, options?: { message?: string; owner?: string; force?: boolean }): Promise<boolean>;
  /** What stands on an environment. Without an environment it reports only the freezes. */
  details(environment?: string): Promise<DeployDetails>;
  /**
   * Once this has returned, the freeze keeps deployments out. `running` has those that it came too late to stop.
   * With `wait` the call waits for them to end. If that wait ends in `LOCK_TIMEOUT`, the freeze stays.
   */
  freeze(options?: FreezeOptions): Promise<{ freeze: DeployLock; running: DeployLock[] }>;
  /** Lifts the freeze with this `label`, or else the plain freeze, whoever set it. Records who did. */
  unfreeze(options?: { message?: string; label?: string }): Promise<boolean>;
  /** Holds the environment while `deploy` runs, as {@link Locks.withLock} holds a key. The owner's lock stays. */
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
  finishDeployment(environment: string, options?: PostStepOptions & { environmentUrl?: string }): Promise<boolean>;
  /** In its post step: records the deployment if that was asked for, and releases. Returns whether it ended a hold. */
  postUnlock(options?: PostStepOptions): Promise<boolean>;
  /** Removes the locks taken from a pull request or owned by `pr:<number>`, but no run's. Returns their environments. */
  releasePullRequest(number: number): Promise<string[]>;
  /** Serves an `issue_comment` event, by default the run's own, and replies. Undefined if it holds no command. */
  handleComment(event?: unknown): Promise<CommentResult | undefined>;
}

export interface CommentResult {
  /** False if the commenter may not write, the command is wrong, or another holds the lock or started the re-run. */
  ok: boolean;
  /** Absent where the command could not be understood. */
  command?: LockCommand;
  /** The Markdown that was posted. */
  reply: string;
}
