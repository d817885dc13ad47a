/**
 * Distributed locks kept in GitHub branches. Start with {@link createLocks}.
 * @packageDocumentation
 */
export type { ConnectionOptions } from "./connect.js";
export type { Audit, HoldStats } from "./history/audit.js";
export type { HistoryEntry, HistoryOptions } from "./history/entries.js";
export type { AuditedHold, AuditProblem } from "./history/holds.js";
export type { RunContext } from "./lock/context.js";
export type { Lock } from "./lock/handle.js";
export type { AcquireOptions, ReleaseOptions, ReleaseTarget } from "./lock/options.js";
export type { LockStatus, Waiter } from "./lock/status.js";
export type { WaitOptions } from "./lock/waiting.js";
export { createLocks, type LockGroup, type Locks } from "./locks.js";
export { gitStore } from "./store/git.js";
export { memoryStore } from "./store/memory.js";
export type { Store } from "./store/store.js";
export type { Duration } from "./support/duration.js";
export { LockError, type LockErrorCode } from "./support/errors.js";
export type { Holder } from "./support/holder.js";
export type { Logger } from "./support/logger.js";
