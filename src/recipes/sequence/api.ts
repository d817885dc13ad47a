import * as v from "valibot";
import type { Ruling } from "../../engine/commit/ledger.js";
import { Ledgers } from "../../engine/commit/ledgers.js";
import { prune } from "../../engine/commit/removal.js";
import { connect, type ConnectionOptions } from "../../engine/connect.js";
import { acquire, Acquisition } from "../../engine/hold/acquisition.js";
import { warnHolderOfLoss } from "../../engine/hold/loss.js";
import { pruneEntries, writeEntries } from "../../engine/hold/options.js";
import { outcomeOfJob, recording } from "../../engine/hold/outcome.js";
import { notedFor, noteForPostStep, postStepEntries, type PostStepOptions } from "../../engine/hold/post-step.js";
import { startFor } from "../../engine/hold/release.js";
import type { View } from "../../engine/record/state.js";
import { beginWaiting, waitEntries, type Waiting, type WaitOptions } from "../../engine/wait/waiting.js";
import { branchPartOf, parseKey } from "../../store/branch-name.js";
import type { Duration } from "../../support/duration.js";
import { newId } from "../../support/id.js";
import * as input from "../../support/input.js";
import { defined } from "../../support/objects.js";
import { RECIPE_OPTIONS } from "../registry.js";
import { callerIdOf } from "./caller-id.js";
import type { Leg, SequenceState } from "./record.js";
import { isOver, jobsInFront, sequenceKind, Turns } from "./rules.js";
import { repeatWarning, reRunWarning } from "./warnings.js";

/** The size of GitHub's largest matrix. */
const MAX_TURNS = 256;
const ANY_RUN = `--run-${Number.MAX_SAFE_INTEGER}`;

/** One turn of a sequence. */
export interface Turn {
  id: string;
  state: "pending" | "running" | "done" | "skipped" | "failed";
}

/** Turns in a declared order, such as the legs of a matrix. In Actions each run has a sequence of its own. */
export interface Sequence {
  /**
   * Declares the order. Every leg may call it, with the same ids. `onFailure` says what follows when a leg's job
   * ends without {@link continue}: by default the rest stop. Seeing that takes a job id and `actions: read`.
   */
  init(ids: string[] | string, options?: { onFailure?: "stop" | "skip" }): Promise<void>;
  /** It waits out a rate limit, however long. `wait` and `signal` bound that. */
  init(
    ids: string[] | string,
    options: { onFailure?: "stop" | "skip" } & Pick<WaitOptions, "wait" | "signal">,
  ): Promise<void>;
  /**
   * Waits for the turn of `id`, and for `init` if need be. Rejects with `OUT_OF_ORDER` if an earlier turn failed, and
   * with `INVALID_INPUT` if another job is running this turn. A job may repeat its own wait.
   */
  wait(id: string, options?: WaitOptions): Promise<void>;
  /** Ends the turn of `id`. Returns false if it had ended already, and rejects with `NOT_HOLDER` out of turn. */
  continue(id: string): Promise<boolean>;
  /** Lets the rest go on without `id`, whether or not it is its turn. Returns false if its turn had ended already. */
  skip(id: string): Promise<boolean>;
  /** Stops the turns after `id`, until it is run again or skipped. Returns false if its turn had ended already. */
  fail(id: string): Promise<boolean>;
  /** In an action's main step: as {@link wait}, and {@link postUnlock} ends the turn. */
  startTurn(id: string, options?: WaitOptions): Promise<void>;
  /**
   * In its post step: continues if the turn came and the job has succeeded. Otherwise the turn has failed, or with
   * `onFailure: "skip"` is skipped. A turn that was continued, skipped or failed before stays so.
   */
  postUnlock(options?: PostStepOptions): Promise<void>;
  /** `current` is the first turn that has not ended. Before `init` there are no turns. */
  status(): Promise<{ turns: Turn[]; current?: string; finished: boolean }>;
  /** Deletes this name's sequences, of any run, that are over and unchanged for `idleFor`. Returns their branches. */
  prune(options: { idleFor: Duration; dryRun?: boolean }): Promise<string[]>;
}

/**
 * Ordered turns on the branch `sequence__<name>`, or in a workflow run `sequence__<name>--run-<id>`.
 * @group Run work in order
 */
export function createSequence(name: string, options?: ConnectionOptions): Sequence {
  const connection = connect(options, RECIPE_OPTIONS);
  const { caller, log } = connection;
  const sequences = new Ledgers(connection, sequenceKind(caller));
  const key = parseKey(name);
  const ledger = sequences.get(key, caller.runId === undefined ? "" : `--run-${caller.runId}`);
  const turns = new Turns(key, caller, callerIdOf(caller));
  // In a run the record's name has the run's id, which messages leave out.
  const writeOperation: typeof ledger.writeOperation = (bounds) => ({ ...ledger.writeOperation(bounds), key });
  const parseId = (id: unknown): string => input.parseArgument(input.label, id, "id", key);

  async function end(given: unknown, next: Leg["state"], event: string): Promise<boolean> {
    const id = parseId(given);
    const from = startFor(ledger, turns.claimIdOf(id));
    let isAnothers = false as boolean;
    const rule = ({ state }: View<SequenceState>): Ruling<SequenceState, boolean> => {
      isAnothers = turns
        .legsOf(state)
        .some((leg) => leg.id === id && leg.state === "running" && turns.takerOf(leg) === "other");
      return turns.end(state, id, next, event);
    };
    const hasEnded = await ledger.update(recording(writeOperation()), rule, { from });
    if (hasEnded && isAnothers)
      log.warn(
        `Another job was running the turn "${id}" of "${key}", and may still be at work. This call has ended that turn.`,
      );
    return hasEnded;
  }

  /** The turns that this object has taken. */
  const taken = new Set<string>();

  /** Waits for a turn, and warns if it comes out of order or was taken before. Returns whether the turn is running. */
  async function take(id: string, waiting: Waiting): Promise<boolean> {
    const claim = turns.claimOf(id);
    let before: Leg | undefined;
    const refusal: typeof claim.refusal = (view) => {
      before ??= view.state.legs.find((leg) => leg.id === id);
      return claim.refusal?.(view);
    };
    const lease = await acquire(new Acquisition(ledger, { ...claim, refusal }, waiting));
    const legs = turns.legsOf(ledger.view().state);
    const running = legs.find((leg) => leg.id === id && leg.state === "running");
    const isOwnRepeat = taken.has(id) || (running && turns.takerOf(running) === "self");
    const warning = lease ? reRunWarning(key, legs, id, before) : !isOwnRepeat && repeatWarning(key, id, caller);
    if (warning) log.warn(warning);
    taken.add(id);
    return lease !== undefined || running !== undefined;
  }

  const waitingOf = (settings: unknown): Waiting =>
    beginWaiting(key, connection, input.parseOptions(waitEntries, settings, key));

  return {
    async init(given: unknown, settings?: unknown) {
      const ids = input.parseArgument(
        v.pipe(input.labels, v.maxLength(MAX_TURNS, `at most ${MAX_TURNS} ids`)),
        given,
        "ids",
        key,
      );
      const { onFailure, ...bounds } = input.parseOptions(
        { onFailure: v.optional(input.oneOf("stop", "skip"), "stop"), ...writeEntries },
        settings,
        key,
      );
      await ledger.update(writeOperation(bounds), ({ state }) => turns.init(state, ids, onFailure));
    },

    async wait(given, settings) {
      await take(parseId(given), waitingOf(settings));
    },

    async startTurn(given, settings) {
      const [turn, waiting, noted] = [parseId(given), waitingOf(settings), newId()];
      noteForPostStep(ledger, noted, { note: { turn } });
      if (await take(turn, waiting)) noteForPostStep(ledger, noted, { note: { turn, taken: "true" } });
      else connection.journal.forget(noted);
    },

    async postUnlock(settings) {
      const { jobStatus, signal } = input.parseOptions(postStepEntries, settings, key);
      for (const { pending } of notedFor(sequences, signal).filter((each) => each.ledger.name === ledger.name)) {
        const { turn = "", taken: hasCome } = pending.note ?? {};
        const outcome = hasCome ? outcomeOfJob(jobStatus, log, "the turn does not count as done") : "stopped";
        // This write records the outcome, which the end of the job would not do. So its failure is thrown.
        const operation = recording(writeOperation({ signal }));
        const hasEnded = await ledger.update(operation, ({ state }) => turns.endAfterJob(state, turn, outcome));
        connection.journal.forget(pending.id);
        if (hasCome && !hasEnded) await warnHolderOfLoss(ledger, turns.claimIdOf(turn), operation);
      }
    },

    continue: (id) => end(id, "done", "continue"),
    skip: (id) => end(id, "skipped", "skip"),
    fail: (id) => end(id, "failed", "fail"),

    async status() {
      const view = await ledger.read({ key, log }, ({ state }) =>
        jobsInFront(state, caller.runAttempt, turns.legsOf(state)),
      );
      const all = turns.legsOf(view.state);
      return defined({
        turns: all.map(({ id, state }) => ({ id, state })),
        current: all.find((leg) => !isOver(leg))?.id,
        finished: all.length > 0 && all.every(isOver),
      });
    },

    async prune(given) {
      const settings = input.parseOptions(pruneEntries, given, key);
      const operation = writeOperation({ signal: settings.signal });
      // With a run's id added, a long name may get a branch with a digest. So both forms of the branch's name are
      // listed.
      const starts = new Set(
        ["", ANY_RUN].map((suffix) => branchPartOf(sequences.prefix, key, suffix).replace(ANY_RUN, "")),
      );
      const listed = (await Promise.all([...starts].map((start) => sequences.all(operation, start)))).flat();
      const own = listed.filter(
        ({ ledger: each }) => each.name.startsWith(key) && /^(--run-\d+)?$/.test(each.name.slice(key.length)),
      );
      return (await prune(own, settings, operation)).map(({ branch }) => branch.name);
    },
  };
}
