// The deploy locks as callers see them.
import { holderOf } from "../../engine/record/holds.js";
import { describeHolders } from "../../support/holder.js";
import { defined } from "../../support/objects.js";
import { formatTime } from "../../support/time.js";
import type { DeployHold } from "./record.js";

/** A lock, a freeze or a running deployment. */
export interface DeployLock {
  /** Absent for a freeze. */
  environment?: string;
  /** Empty for a freeze with a label, which belongs to nobody. */
  owner: string;
  /** A freeze's label, by which it is lifted. */
  label?: string;
  /** Set on a lock that admits only the run at `runUrl`, and ends with that run. */
  heldUntil?: "run";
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
  /** When it lapses, if it was given a `ttl` or an `until`. */
  expiresAt?: Date;
  /** Why a `lock.json` cannot be read. Such a lock has no owner and no time, and keeps everyone out. */
  problem?: string;
}

/** What stands on one environment. */
export interface DeployDetails {
  /** Absent where only the freeze was asked about. */
  environment?: string;
  locked: boolean;
  /** The oldest of `freezes`. */
  freeze?: DeployLock;
  /** Every freeze that stands. Absent if none does. */
  freezes?: DeployLock[];
  /** If a run has locked the environment beside its owner's own lock, this is the run's, which admits fewer. */
  lock?: DeployLock;
  deployment?: DeployLock;
}

/** @internal */
export function detailsOf(environment: string | undefined, held: DeployHold[]): DeployDetails {
  const all = held.map(deployLockOf);
  const freezes = all
    .filter((each) => each.environment === undefined)
    // This record's own freezes come before branch-deploy's.
    .sort((a, b) => Number(!!a.source) - Number(!!b.source) || a.acquiredAt.getTime() - b.acquiredAt.getTime());
  const here = environment === undefined ? [] : all.filter((each) => each.environment === environment);
  const lock = here.find(({ heldUntil }) => heldUntil) ?? here.find(({ sticky }) => sticky);
  const [[freeze], deployment] = [freezes, here.find(({ sticky }) => !sticky)];
  const locked = (freeze ?? lock ?? deployment) !== undefined;
  return defined({ environment, locked, freeze, freezes: freeze && freezes, lock, deployment });
}

/** @internal */
export function deployLockOf(hold: DeployHold): DeployLock {
  const { environment, owner, actor, message, acquiredAt = 0, expiresAt, sticky, runUrl, pullRequest, source } = hold;
  return defined({
    environment,
    owner: owner ?? "",
    label: hold.label,
    heldUntil: hold.forRun ? ("run" as const) : undefined,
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

/** Formats a time relative to now, such as `5 min ago`. */
type Relative = (time: Date) => string;

/**
 * Such as `by ada since 2026-05-01T10:00:00Z, until 2026-05-01T12:00:00Z`. `show` makes stored text safe for its place.
 * @internal
 */
export function byWhom(lock: DeployLock, show = (text: string): string => text, when?: Relative): string {
  const { owner, actor, acquiredAt, expiresAt, sticky, source, problem } = lock;
  if (problem !== undefined) return `in branch-deploy, where ${show(problem)}`;
  // A deployment's own ttl is renewed, so it says nothing of its end.
  const end = sticky ? expiresAt : undefined;
  const who = `${purposeOf(lock, show)}by ${show(owner || actor)}${source ? " in branch-deploy" : ""}`;
  if (when) return `${who}, ${when(acquiredAt)}${end ? `, and lapses ${when(end)}` : ""}`;
  return `${who} since ${formatTime(acquiredAt)}${end ? `, until ${formatTime(end)}` : ""}`;
}

/** Such as `for "incident" `, where a lock or a freeze does not admit the person who took it. Otherwise empty. */
function purposeOf({ label, heldUntil }: DeployLock, show = (text: string): string => text): string {
  if (label !== undefined) return `for "${show(label)}" `;
  return heldUntil ? "for one run " : "";
}

/** @internal */
export function freezeName({ label }: DeployHold): string {
  return label === undefined ? "the freeze" : `the "${label}" freeze`;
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
 * Says whose hold an unlock or an unfreeze has removed.
 * @internal
 */
export function describeRemoval(hold: DeployHold): string {
  const { environment, sticky } = hold;
  const what = environment === undefined ? `Lifted ${freezeName(hold)}` : `Unlocked "${environment}"`;
  return `${what}, which was ${sticky ? "held" : "being deployed"} by ${describeHolders([holderOf(hold)])}.`;
}

/** @internal */
export function standingOf({ freezes = [], lock, deployment }: DeployDetails): DeployLock[] {
  return [...freezes, lock, deployment].filter((each) => each !== undefined);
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
    return `${what}${until}${held.source ? " in branch-deploy" : ""} ${purposeOf(deployLockOf(held))}by ${describeHolders([holderOf(held)])}`;
  });
  return described.join(". ");
}
