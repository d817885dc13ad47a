/**
 * Distributed locks kept in GitHub branches. Start with {@link createLocks}.
 * @packageDocumentation
 */
export type { ConnectionOptions } from "./engine/connect.js";
export type { Audit, AuditOptions, HoldStats } from "./history/audit.js";
export type { HistoryEntry, HistoryOptions } from "./history/entries.js";
export type { AuditedHold, AuditProblem } from "./history/holds.js";
export type { Standing } from "./history/standing.js";
export { formatAudit, type AuditFormat } from "./history/report/format.js";
export type { RunContext } from "./ci/caller.js";
export type { Lock } from "./engine/hold/lease.js";
export type { ReleaseOptions } from "./engine/hold/options.js";
export type { PostStepOptions } from "./engine/hold/post-step.js";
export type { AcquireOptions, ReleaseTarget } from "./lock/options.js";
export type { LockStatus } from "./lock/status.js";
export type { WaitOptions } from "./engine/wait/waiting.js";
export { createLocks, type LockGroup, type Locks, type PruneOptions } from "./locks.js";
export { gitStore } from "./store/git/store.js";
export { memoryStore } from "./store/memory.js";
export type { Store } from "./store/store.js";
export type { Duration } from "./support/duration.js";
export { LockError, type LockErrorCode } from "./support/errors.js";
export type { Holder } from "./support/holder.js";
export type { Logger } from "./support/logger.js";
export type { Subject } from "./support/subject.js";
export type { Waiter } from "./support/waiter.js";

export type { Deployment, DeploymentState, DeploymentStatus } from "./github/deployments.js";
export { createDeployLocks } from "./recipes/deploy/api.js";
export type {
  CommentResult,
  DeployLockOptions,
  DeployLocks,
  DeployLocksOptions,
  DeploymentOptions,
  EnvironmentLockOptions,
  FreezeOptions,
} from "./recipes/deploy/types.js";
export type { DeployDetails, DeployLock } from "./recipes/deploy/status.js";
export { createDeployments, type Deployments } from "./recipes/deployments/api.js";
export { parseLockCommand, type LockCommand, type LockCommandOptions } from "./recipes/deploy/lock-command.js";
export type { Job } from "./recipes/queue/jobs.js";
export { createJobQueue, type JobQueue, type StartedJob, type WorkerOptions } from "./recipes/queue/api.js";
export { createRunOrder, type RunOrder } from "./recipes/run-order/api.js";
export { createSequence, type Sequence, type Turn } from "./recipes/sequence/api.js";
