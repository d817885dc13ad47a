// Who may lock, freeze and deploy, and what each does to the record. Pure functions.
import { parseRunUrl, type Who } from "../../ci/caller.js";
import { findHold, nextFencingToken, without, writerOf } from "../../engine/record/holds.js";
import type { Claim, Headline, Kind } from "../../engine/record/kind.js";
import { AT_ONCE } from "../../engine/record/place.js";
import { UNUSED, type Step } from "../../engine/record/state.js";
import { join } from "../../engine/wait/line.js";
import { bestGuess } from "../../support/time.js";
import { endDateRefusal } from "./end-date.js";
import { codec, type DeployHold, type DeployMode, type DeployState } from "./record.js";
import { describeObstacles, freezeName } from "./status.js";
import { story } from "./story.js";

export function isFreeze({ environment }: DeployMode): boolean {
  return environment === undefined;
}

/** Whether `held` keeps `wanted` from being taken. Every rule on who passes what is here. */
export function blocks(held: DeployMode, wanted: DeployMode): boolean {
  // Freezes stand side by side, except that there is only one without a label.
  if (isFreeze(wanted))
    return isFreeze(held) && held.label === undefined && wanted.label === undefined && held.owner !== wanted.owner;
  if (isFreeze(held)) {
    // branch-deploy's global lock may stand for a running deployment, so an override does not pass it.
    if (wanted.override && held.source === undefined) return false;
    return held.label !== undefined || held.owner !== wanted.owner;
  }
  if (held.environment !== wanted.environment) return false;
  // An environment has one deployment at a time, whoever asks.
  if (!held.sticky && !wanted.sticky) return true;
  // A run's lock and another run's deployment exclude each other, whichever comes first.
  if (held.forRun || (wanted.forRun && !held.sticky)) return !isSameRun(held, wanted);
  return held.owner !== wanted.owner;
}

export function obstaclesTo<M extends DeployMode>(wanted: DeployMode, holders: M[]): M[] {
  return holders.filter((held) => blocks(held, wanted));
}

function isSameRun(one: DeployMode, other: DeployMode): boolean {
  const [a, b] = [parseRunUrl(one.runUrl), parseRunUrl(other.runUrl)];
  return a !== undefined && a.runId === b?.runId && a.repository.toLowerCase() === b.repository.toLowerCase();
}

/**
 * The hold that `wanted` repeats, and so replaces. A run's lock stands beside its owner's lock, which must outlast it.
 */
export function repeatedBy(wanted: DeployMode, holders: DeployHold[]): DeployHold | undefined {
  const fields = ["environment", "sticky", "label", "forRun"] as const;
  return holders.find((held) => fields.every((field) => held[field] === wanted[field]));
}

export const DEPLOY: Kind<DeployState> = {
  ...codec,
  story,
  empty: UNUSED,
  hasRoom: (holders: DeployMode[], mode: DeployMode) => obstaclesTo(mode, holders).length === 0,
  // Waiters whom a lock or a freeze shuts out have a separate line, so that they do not delay the callers whom it
  // admits.
  lineOf: (holders: DeployMode[], mode: DeployMode) =>
    JSON.stringify([mode.environment, obstaclesTo(mode, holders).some(({ sticky }) => sticky)]),
};

/** One caller's request. A hold that is to end at a date has that date as its `expiresAt`. */
export interface Request {
  hold: DeployHold;
  ttlMs?: number | undefined;
  /** Why this deployment may pass the freezes. */
  override?: string | undefined;
}

export function claimOf({ hold, ttlMs, override }: Request): Claim<DeployState> {
  const { id, actor, owner = "", environment, sticky, label, forRun } = hold;
  const wanted = { ...hold, override: override === undefined ? undefined : true };
  const waiter = { id, actor, owner, environment, sticky, label, forRun, override: wanted.override };
  const event = sticky ? (isFreeze(hold) ? "freeze" : "lock") : "deploy";
  return {
    hold,
    waiter,
    key: environment ?? "all",
    ttlMs,
    refusal: ({ now }) => endDateRefusal(hold, now),

    hasRoomIn: ({ holders }) => obstaclesTo(wanted, holders).length === 0,

    placeIn({ state: { holders } }, inLine) {
      const blockers = obstaclesTo(wanted, holders);
      // A caller who already holds the environment takes nobody's turn by locking it. Nor does a freeze with a label.
      const holdsAlready = holders.some(
        (held) => held.environment === environment && (!forRun || isSameRun(held, hold)),
      );
      const skipsLine = sticky && blockers.length === 0 && (holdsAlready || label !== undefined);
      return { ...inLine, blockers, turn: skipsLine ? AT_ONCE : inLine.turn };
    },

    join: ({ state }, joining) => join(state, joining, writerOf(hold)),

    take({ state, now }, { expiresAt, until }) {
      // An override becomes part of the deployment's reason, so that every log, history and report shows it.
      const overridden = override === undefined ? [] : obstaclesTo(hold, state.holders);
      const preface =
        overridden.length > 0 && `Overrode ${overridden.map(freezeName).join(" and ")}: ${override ?? ""}`;
      const message = preface ? `${preface}${hold.message && ` (${hold.message})`}` : hold.message;

      // Locking again keeps the start time. It keeps the reason and the pull request too, unless there are new ones.
      const before = repeatedBy(hold, state.holders);
      const origin = hold.pullRequest === undefined && before?.pullRequest !== undefined ? before : hold;
      const fencingToken = sticky ? undefined : nextFencingToken(state, now);
      const taken = {
        ...hold,
        message: message || (before?.message ?? ""),
        pullRequest: origin.pullRequest,
        repository: origin.repository,
        acquiredAt: before?.acquiredAt ?? bestGuess(now),
        repeatedAt: before && bestGuess(now),
        expiresAt,
        until,
        fencingToken,
      };
      const holders = [...state.holders.filter((held) => held !== before), taken];
      return {
        state: { ...state, holders, fencingToken: fencingToken ?? state.fencingToken },
        change: { event, subject: environment ?? "all", by: writerOf({ ...hold, message }) },
      };
    },

    end: endOwnHold(id),
    headline: () => headlineOf(hold),
    selfDeadlockAdvice: sticky ? undefined : () => " An environment has one deployment at a time, so do not nest them.",
    describe: (_, { blockers }) => ({
      status:
        describeObstacles(blockers as DeployHold[]) ||
        `"${environment ?? "The freeze"}" is free, but others in line come first`,
    }),
  };
}

function headlineOf(hold: DeployHold): Headline {
  const { environment, owner = "", sticky, forRun } = hold;
  if (environment === undefined) return { taken: "Froze every environment", end: `${freezeName(hold)} is lifted` };
  if (!sticky) return { taken: `Locked "${environment}" for a deployment` };
  return { taken: `Locked "${environment}" for ${forRun ? "this run" : owner}`, end: "it is unlocked" };
}

/** Ends the hold that the acquisition `id` began. A lock that it only repeated stood before, and so stays. */
export function endOwnHold(id: string): (state: DeployState, by: Who) => Step<DeployState> | undefined {
  return (state, by) => {
    const hold = findHold(state, id);
    if (!hold || hold.repeatedAt !== undefined) return undefined;
    return remove(state, [hold], hold.sticky ? (isFreeze(hold) ? "unfreeze" : "unlock") : "deployed", by);
  };
}

export function remove(state: DeployState, holds: DeployHold[], event: string, by: Who): Step<DeployState> {
  const subject = holds.map(({ environment = "all" }) => environment).join(", ");
  const removed = holds.map(({ environment, owner, sticky, label }) => ({ environment, owner, sticky, label }));
  return { state: without(state, holds), change: { event, subject, by, details: { removed } } };
}
