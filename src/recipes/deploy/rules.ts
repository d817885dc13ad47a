// Who may lock, freeze and deploy, and what each does to the record. Pure functions.
import type { Who } from "../../ci/caller.js";
import { findHold, nextFencingToken, without, writerOf } from "../../engine/record/holds.js";
import type { Claim, Kind } from "../../engine/record/kind.js";
import { AT_ONCE } from "../../engine/record/place.js";
import { UNUSED, type Step } from "../../engine/record/state.js";
import { join } from "../../engine/wait/line.js";
import { bestGuess } from "../../support/time.js";
import { codec, type DeployHold, type DeployMode, type DeployState } from "./record.js";
import { describeObstacles } from "./status.js";
import { story } from "./story.js";

/** What keeps `wanted` from being taken. A freeze is kept out only by another's freeze. */
export function obstaclesTo<M extends DeployMode>(wanted: DeployMode, holders: M[]): M[] {
  return holders.filter(({ environment, owner, sticky }) => {
    if (environment !== undefined && environment !== wanted.environment) return false;
    // An owner may deploy under its own lock or freeze, but never twice at once.
    return owner !== wanted.owner || (!sticky && !wanted.sticky);
  });
}

export const DEPLOY: Kind<DeployState> = {
  ...codec,
  story,
  empty: UNUSED,
  hasRoom: (holders: DeployMode[], mode: DeployMode) => obstaclesTo(mode, holders).length === 0,
  // Those whom a lock or the freeze shuts out must not hold up its owner, so they stand in a line apart.
  lineOf: (holders: DeployMode[], mode: DeployMode) =>
    JSON.stringify([mode.environment, obstaclesTo(mode, holders).some(({ sticky }) => sticky)]),
};

export function claimOf(wanted: DeployHold, ttlMs: number | undefined): Claim<DeployState> {
  const { id, actor, owner, environment, sticky } = wanted;
  const waiter = { id, actor, owner, environment, sticky };
  const event = sticky ? (environment === undefined ? "freeze" : "lock") : "deploy";
  return {
    hold: wanted,
    waiter,
    key: environment ?? "all",
    ttlMs,

    placeIn({ state: { holders } }, inLine) {
      const blockers = obstaclesTo(wanted, holders);
      // To lock what one holds already takes nobody's turn.
      const isOwn = sticky && blockers.length === 0 && holders.some((held) => held.environment === environment);
      return { ...inLine, blockers, turn: isOwn ? AT_ONCE : inLine.turn };
    },

    join: ({ state }, joining) => join(state, joining, writerOf(wanted)),

    take({ state, now }, { expiresAt }) {
      // Locking again keeps the time, and the reason and pull request unless there are new ones.
      const before = state.holders.find((held) => held.environment === environment && held.sticky === sticky);
      const fencingToken = sticky ? undefined : nextFencingToken(state, now);
      const taken = {
        ...wanted,
        message: wanted.message || (before?.message ?? ""),
        pullRequest: wanted.pullRequest ?? before?.pullRequest,
        acquiredAt: before?.acquiredAt ?? bestGuess(now),
        repeatedAt: before && bestGuess(now),
        expiresAt,
        fencingToken,
      };
      const holders = [...state.holders.filter((held) => held !== before), taken];
      return {
        state: { ...state, holders, fencingToken: fencingToken ?? state.fencingToken },
        change: { event, subject: environment ?? "all", by: writerOf(wanted) },
      };
    },

    end: endOwnHold(id),
    headline: () =>
      environment === undefined
        ? { taken: "Froze every environment", end: "the freeze is lifted" }
        : {
            taken: `Locked "${environment}" for ${sticky ? owner : "a deployment"}`,
            end: sticky ? "it is unlocked" : undefined,
          },
    selfDeadlockAdvice: sticky ? undefined : () => " An environment has one deployment at a time, so do not nest them.",
    describe: (_, { blockers }) => ({
      status:
        describeObstacles(blockers as DeployHold[]) ||
        `"${environment ?? "The freeze"}" is free, but others in line come first`,
    }),
  };
}

/** A lock that was only repeated stood before, and is not this claim's to end. */
export function endOwnHold(id: string): (state: DeployState, by: Who) => Step<DeployState> | undefined {
  return (state, by) => {
    const hold = findHold(state, id);
    if (!hold || hold.repeatedAt !== undefined) return undefined;
    return remove(
      state,
      [hold],
      hold.sticky ? (hold.environment === undefined ? "unfreeze" : "unlock") : "deployed",
      by,
    );
  };
}

export function remove(state: DeployState, holds: DeployHold[], event: string, by: Who): Step<DeployState> {
  const subject = holds.map(({ environment = "all" }) => environment).join(", ");
  const details = { removed: holds.map(({ environment, owner, sticky }) => ({ environment, owner, sticky })) };
  return { state: without(state, holds), change: { event, subject, by, details } };
}
