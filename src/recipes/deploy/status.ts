// The deploy locks as callers see them.
import { holderOf } from "../../engine/record/holds.js";
import { describeHolders } from "../../support/holder.js";
import { defined } from "../../support/objects.js";
import { formatTime } from "../../support/time.js";
import type { DeployHold } from "./record.js";

/** A sticky lock, a freeze or a running deployment. */
export interface DeployLock {
  /** Absent for the freeze. */
  environment?: string;
  owner: string;
  /** Who took it for that owner. */
  actor: string;
  reason: string;
  acquiredAt: Date;
  /** Whether it stays until it is unlocked, rather than for one deployment. */
  sticky: boolean;
  runUrl?: string;
  pullRequest?: number;
  /** Set where it is a `lock.json` lock, which only branch-deploy can remove. */
  source?: "branch-deploy";
  /** When it lapses, where it was given a `ttl`. */
  expiresAt?: Date;
  /** Why a `lock.json` cannot be read. Such a lock has no owner and no time, and keeps everyone out. */
  problem?: string;
}

/** What stands on one environment. */
export interface DeployDetails {
  /** Absent where only the freeze was asked about. */
  environment?: string;
  locked: boolean;
  freeze?: DeployLock;
  lock?: DeployLock;
  deployment?: DeployLock;
}

/** @internal */
export function detailsOf(environment: string | undefined, held: DeployHold[]): DeployDetails {
  const find = (where: string | undefined, sticky: boolean): DeployLock | undefined => {
    const found = held.find((each) => each.environment === where && each.sticky === sticky);
    return found && deployLockOf(found);
  };
  const freeze = find(undefined, true);
  const [lock, deployment] = environment === undefined ? [] : [find(environment, true), find(environment, false)];
  return defined({ environment, locked: (freeze ?? lock ?? deployment) !== undefined, freeze, lock, deployment });
}

/** @internal */
export function deployLockOf(hold: DeployHold): DeployLock {
  const { environment, owner, actor, message, acquiredAt = 0, expiresAt, sticky, runUrl, pullRequest, source } = hold;
  return defined({
    environment,
    owner,
    actor,
    reason: message,
    acquiredAt: new Date(acquiredAt),
    sticky,
    runUrl,
    pullRequest,
    source,
    expiresAt: expiresAt === undefined ? undefined : new Date(expiresAt),
    problem: isUnreadable(hold) ? message : undefined,
  });
}

/** A `lock.json` that cannot be read has no time. */
function isUnreadable({ source, acquiredAt }: DeployHold): boolean {
  return source !== undefined && acquiredAt === undefined;
}

/** Tells a time from now, such as `5 min ago`. */
type Relative = (time: Date) => string;

/**
 * Such as `by ada since 2026-05-01T10:00:00Z, until 2026-05-01T12:00:00Z`. `show` makes stored text safe for its place.
 * @internal
 */
export function byWhom(lock: DeployLock, show = (text: string): string => text, when?: Relative): string {
  const { owner, acquiredAt, expiresAt, sticky, source, problem } = lock;
  if (problem !== undefined) return `in branch-deploy, where ${show(problem)}`;
  // A deployment's own ttl is renewed, so it says nothing of its end.
  const end = sticky ? expiresAt : undefined;
  const who = `by ${show(owner)}${source ? " in branch-deploy" : ""}`;
  if (when) return `${who}, ${when(acquiredAt)}${end ? `, and lapses ${when(end)}` : ""}`;
  return `${who} since ${formatTime(acquiredAt)}${end ? `, until ${formatTime(end)}` : ""}`;
}

/**
 * One line for a log.
 * @internal
 */
export function describeDeployLock(lock: DeployLock, when?: Relative): string {
  const { environment = "every environment", sticky, reason, problem } = lock;
  return `${environment} is ${sticky ? "locked" : "being deployed"} ${byWhom(lock, undefined, when)}${reason && !problem ? `: ${reason}` : ""}`;
}

/**
 * Says whom an unlock or an unfreeze put out.
 * @internal
 */
export function describeRemoval(hold: DeployHold): string {
  const { environment, sticky } = hold;
  const what = environment === undefined ? "Lifted the freeze" : `Unlocked "${environment}"`;
  return `${what}, which was ${sticky ? "held" : "being deployed"} by ${describeHolders([holderOf(hold)])}.`;
}

/** @internal */
export function standingOf({ freeze, lock, deployment }: DeployDetails): DeployLock[] {
  return [freeze, lock, deployment].filter((each) => each !== undefined);
}

/** @internal */
export function describeObstacles(obstacles: DeployHold[]): string {
  const described = obstacles.map((held) => {
    const what =
      held.environment === undefined
        ? "Deployments are frozen"
        : `"${held.environment}" is ${held.sticky ? "locked" : "being deployed"}`;
    if (isUnreadable(held)) return `${what} ${byWhom(deployLockOf(held))}`;
    const until = held.sticky && held.expiresAt ? ` until ${formatTime(new Date(held.expiresAt))}` : "";
    return `${what}${until}${held.source ? " in branch-deploy" : ""} by ${describeHolders([holderOf(held)])}`;
  });
  return described.join(". ");
}
