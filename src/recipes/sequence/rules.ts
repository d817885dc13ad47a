// Whose turn it is, and what declaring, taking and ending one do to a sequence. Pure functions.
import { whoIs, type Caller } from "../../ci/caller.js";
import type { Ruling } from "../../engine/commit/ledger.js";
import type { Outcome } from "../../engine/hold/outcome.js";
import { jobOf } from "../../engine/record/jobs.js";
import type { Claim, Kind } from "../../engine/record/kind.js";
import { AT_ONCE } from "../../engine/record/place.js";
import { UNUSED, type Hold, type Step, type Waiter } from "../../engine/record/state.js";
import { LATEST_ATTEMPT } from "../../github/jobs.js";
import { LockError } from "../../support/errors.js";
import type { CallerId } from "./caller-id.js";
import { claimIdOf, codecFor, type Leg, type SequenceState } from "./record.js";
import { story } from "./story.js";

export function isOver({ state }: Leg): boolean {
  return state === "done" || state === "skipped";
}

export function sequenceKind({ run }: Caller): Kind<SequenceState> {
  return {
    ...codecFor(run?.url),
    story,
    empty: { ...UNUSED, legs: [], onFailure: "stop" },
    hasRoom: (holders) => holders.length === 0,
    reasonToKeep: ({ legs }) => (legs.every(isOver) ? undefined : "it has turns that have not ended"),
    owningRun: (state) => state.run && { ...state.run, acquiredAt: state.at, until: { attempt: LATEST_ATTEMPT } },
  };
}

/** The leg that must end before `id` may run: an earlier one, or a later one that a re-run finds running. */
function blockerOf(legs: Leg[], id: string): Leg | undefined {
  const earlier = legs.slice(
    0,
    legs.findIndex((leg) => leg.id === id),
  );
  const running = legs.find((leg) => leg.state === "running");
  if (running?.id === id) return undefined;
  return earlier.find((leg) => leg.state === "failed") ?? earlier.find((leg) => !isOver(leg)) ?? running;
}

/**
 * The jobs that a sequence is waiting for, to ask GitHub about: the running leg's, or if there is none, the next leg's.
 */
export function jobsInFront({ holders, line }: SequenceState, attempt: number, legs: Leg[]): Hold[] {
  const running = holders.filter(({ until }) => until?.attempt === attempt);
  const next = legs.find((leg) => leg.state === "pending" && leg.job !== undefined);
  const waiter = next && line.find(({ id }) => id === claimIdOf(next));
  return running.length > 0 || !waiter ? running : [jobOf(waiter)];
}

/** One sequence as one caller sees it, which depends on the attempt of the run that the caller is in. */
export class Turns {
  readonly #key: string;
  readonly #caller: Caller;
  readonly #attempt: number;
  readonly #callerId: CallerId;

  constructor(key: string, caller: Caller, callerId: CallerId) {
    this.#callerId = callerId;
    this.#key = key;
    this.#caller = caller;
    this.#attempt = caller.runAttempt;
  }

  /**
   * The legs as they stand now. A leg whose job has died has failed. A leg that an earlier attempt left unfinished is
   * pending again.
   */
  legsOf({ legs, onFailure, holders, line }: SequenceState): Leg[] {
    const alive = new Set([...holders, ...line].map(({ id }) => id));
    return legs.map((leg) => {
      if (isOver(leg)) return leg;
      if (leg.attempt < this.#attempt) return { ...leg, state: "pending", job: undefined };
      if (alive.has(claimIdOf(leg))) return leg;
      return { ...leg, state: leg.state !== "failed" && onFailure === "skip" ? "skipped" : "failed", job: undefined };
    });
  }

  init(state: SequenceState, ids: string[], onFailure: SequenceState["onFailure"]): Ruling<SequenceState, undefined> {
    const [key, attempt, { run }, by] = [this.#key, this.#attempt, this.#caller, whoIs(this.#caller)];
    const declared = state.legs.map((leg) => leg.id);
    if (declared.join("\n") === ids.join("\n")) return { result: undefined, mayLag: true };
    if (!state.legs.every(isOver)) {
      const message = `"${key}" is under way with the order ${declared.join(", ")}. Give every leg the same ids.`;
      return new LockError("INVALID_INPUT", message, { key });
    }
    const legs = ids.map((id): Leg => ({ id, state: "pending", attempt }));
    const ownRun = run && { ...by, id: `run ${run.runId}`, until: { attempt } };
    return {
      result: undefined,
      write: { state: { ...state, legs, onFailure, run: ownRun }, change: { event: "init", by } },
    };
  }

  /** The id of this caller's attempt at the leg `id`. */
  claimIdOf(id: string): string {
    return claimIdOf({ id, attempt: this.#attempt, job: this.#caller.run?.jobId });
  }

  /** The claim of the leg `id` on its turn. */
  claimOf(id: string): Claim<SequenceState> {
    const job = this.#caller.run?.jobId;
    const claimId = this.claimIdOf(id);
    let hasJoined = false;
    return {
      hold: { id: claimId, ...whoIs(this.#caller) },
      waiter: { id: claimId },
      key: this.#key,
      refusal: ({ state }) => this.#refusal(this.legsOf(state), id),
      hasRoomIn: (state) => blockerOf(this.legsOf(state), id) === undefined,

      placeIn: ({ state }) => {
        const legs = this.legsOf(state);
        const own = legs.find((leg) => leg.id === id);
        if (!own) return { blockers: [], ahead: [], isInLine: true };
        // Two jobs that share an id would otherwise keep writing over each other's place.
        hasJoined ||= own.state === "pending" && own.job === job;
        const waiterOf = (leg: Leg): Waiter =>
          state.line.find((each) => each.id === claimIdOf(leg)) ?? { id: leg.id, since: 0 };
        return {
          blockers: jobsInFront(
            state,
            this.#attempt,
            legs.filter((leg) => leg !== own),
          ),
          ahead: legs
            .slice(0, legs.indexOf(own))
            .filter((leg) => leg.state === "pending")
            .map(waiterOf),
          // Joining tells the later legs which job has this turn, so that they can notice if it dies.
          isInLine: own.state === "pending" && hasJoined,
          own: waiterOf(own),
          // The later legs wait for a leg that is run again only once it has joined.
          mustJoin: own.state !== "pending",
          turn: blockerOf(legs, id) ? undefined : AT_ONCE,
        };
      },

      join: ({ state }, { since }) => this.#mark(state, id, "pending", "wait", since),
      take: ({ state }) => this.#mark(state, id, "running", "start"),
      headline: () => ({ taken: `Took the turn of "${id}" in "${this.#key}"`, end: "the turn is ended" }),
      describe: (state) => {
        const blocker = blockerOf(this.legsOf(state), id);
        return { status: `"${id}" comes after ${blocker ? `"${blocker.id}"` : "init"} in the sequence "${this.#key}"` };
      },
    };
  }

  /** Gives a leg the state `next`. The result says whether that changed anything. */
  end(state: SequenceState, id: string, next: Leg["state"], event: string): Ruling<SequenceState, boolean> {
    const [key, legs] = [this.#key, this.legsOf(state)];
    const own = legs.find((leg) => leg.id === id);
    if (!own) return this.#unknownId(id, legs);
    const isOfNow = own.attempt === this.#attempt;
    const isFinal = isOfNow && (own.state === "done" || (own.state === "skipped" && next === "failed"));
    if (own.state === next || isFinal) return { result: false };
    const blocker = own.state === "skipped" && isOfNow ? own : blockerOf(legs, id);
    if (next !== "done" || !blocker) {
      const step = this.#mark(state, id, next, event);
      return { result: true, write: { ...step, change: { ...step.change, job: this.#caller.run?.jobId } } };
    }
    const why = blocker === own ? "it was skipped" : `"${blocker.id}" comes first. Wait for the turn`;
    return new LockError("NOT_HOLDER", `It is not the turn of "${id}" in "${key}": ${why}.`, { key });
  }

  /**
   * What a post step does to its turn, given the outcome of its job. A turn that has been ended on purpose stays so.
   */
  endAfterJob(state: SequenceState, id: string, outcome: Outcome): Ruling<SequenceState, boolean> {
    const own = this.legsOf(state).find((leg) => leg.id === id);
    if (!own) return { result: false };
    const isOpen = own.state === "pending" || (own.state === "running" && this.takerOf(own) !== "other");
    if (own.attempt === this.#attempt && !isOpen) return { result: false };
    if (outcome === "succeeded") return this.end(state, id, "done", "continue");
    return state.onFailure === "skip" ? this.end(state, id, "skipped", "skip") : this.end(state, id, "failed", "fail");
  }

  /** Who has taken a leg's turn: this caller or another, as far as the record can tell. */
  takerOf({ job, caller }: Leg): "self" | "other" | "unknown" {
    const ownJob = this.#caller.run?.jobId;
    if (job !== undefined && ownJob !== undefined) return job === ownJob ? "self" : "other";
    if (caller === undefined) return "unknown";
    if (caller !== this.#callerId.id) return "other";
    return this.#callerId.isUnique ? "self" : "unknown";
  }

  #refusal(legs: Leg[], id: string): LockError | "moot" | undefined {
    const key = this.#key;
    const outOfOrder = (message: string): LockError => new LockError("OUT_OF_ORDER", message, { key });
    const own = legs.find((leg) => leg.id === id);
    if (!own) return legs.length === 0 ? undefined : this.#unknownId(id, legs);
    if (own.attempt >= this.#attempt) {
      if (this.#caller.runId === undefined && own.state === "done" && legs.every(isOver))
        return outOfOrder(
          `The sequence "${key}" is finished, and would order nothing. Put the build's id in its name, or prune it.`,
        );
      if (own.state === "running" && this.takerOf(own) === "other") {
        const message = `Another job is running the turn "${id}" of "${key}". Give each leg an id of its own, and each sequence a name. If that job has died, fail the turn and wait again.`;
        return new LockError("INVALID_INPUT", message, { key });
      }
      if (own.state === "done" || own.state === "running") return "moot";
      if (own.state === "skipped")
        return outOfOrder(`The turn "${id}" of "${key}" was skipped. Leave its work undone.`);
    }
    const blocker = blockerOf(legs, id);
    if (blocker?.state !== "failed") return undefined;
    return outOfOrder(
      `"${blocker.id}" failed, so "${key}" has stopped before "${id}". Re-run the failed legs, or skip it.`,
    );
  }

  #mark(state: SequenceState, id: string, next: Leg["state"], event: string, since?: number): Step<SequenceState> {
    const job = next === "pending" || next === "running" ? this.#caller.run?.jobId : undefined;
    const callerOf = (leg: Leg): string | undefined =>
      next === "running" ? this.#callerId.id : next === "done" ? leg.caller : undefined;
    const legs = this.legsOf(state).map((leg) =>
      leg.id === id ? { ...leg, state: next, attempt: this.#attempt, job, caller: callerOf(leg), since } : leg,
    );
    const holders = state.holders.filter((hold) =>
      legs.some((leg) => leg.state === "running" && claimIdOf(leg) === hold.id),
    );
    return { state: { ...state, legs, holders }, change: { event, by: whoIs(this.#caller), subject: id } };
  }

  #unknownId(id: string, legs: Leg[]): LockError {
    const cure = legs.length > 0 ? `Its ids are ${legs.map((leg) => leg.id).join(", ")}` : "Call init first";
    return new LockError("INVALID_INPUT", `The sequence "${this.#key}" has no turn "${id}". ${cure}.`, {
      key: this.#key,
    });
  }
}
