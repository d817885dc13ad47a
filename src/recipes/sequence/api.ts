import * as v from "valibot";
import { Ledgers } from "../../engine/commit/ledgers.js";
import { prune } from "../../engine/commit/removal.js";
import { connect, type ConnectionOptions } from "../../engine/connect.js";
import { acquire, Acquisition } from "../../engine/hold/acquisition.js";
import { pruneEntries, writeEntries } from "../../engine/hold/options.js";
import {
  noteForPostStep,
  pendingOf,
  postStepEntries,
  successOf,
  type PostStepOptions,
} from "../../engine/hold/post-step.js";
import { startFor } from "../../engine/hold/release.js";
import { beginWaiting, waitEntries, type Waiting, type WaitOptions } from "../../engine/wait/waiting.js";
import { branchPartOf, parseKey } from "../../store/branch-name.js";
import type { Duration } from "../../support/duration.js";
import { newId } from "../../support/id.js";
import * as input from "../../support/input.js";
import { defined } from "../../support/objects.js";
import { RECIPE_OPTIONS } from "../registry.js";
import type { Leg } from "./record.js";
import { isOver, jobsInFront, sequenceKind, Turns } from "./rules.js";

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
  /** Waits for the turn of `id`, and for `init` if need be. Rejects with `OUT_OF_ORDER` if an earlier turn failed. */
  wait(id: string, options?: WaitOptions): Promise<void>;
  /** Ends the turn of `id`. Answers false if it had ended already, and rejects with `NOT_HOLDER` out of turn. */
  continue(id: string): Promise<boolean>;
  /** Lets the rest go on without `id`, whether or not it is its turn. Answers false if its turn had ended already. */
  skip(id: string): Promise<boolean>;
  /** Stops the turns after `id`, until it is run again or skipped. Answers false if its turn had ended already. */
  fail(id: string): Promise<boolean>;
  /** In an action's main step: as {@link wait}, and {@link postUnlock} ends the turn. */
  startTurn(id: string, options?: WaitOptions): Promise<void>;
  /**
   * In its post step: continues if the turn came and the job has succeeded. Otherwise the turn has failed, or with
   * `onFailure: "skip"` is skipped. A turn that was continued or skipped before stays so.
   */
  postUnlock(options?: PostStepOptions): Promise<void>;
  /** `current` is the first turn that has not ended. Before `init` there are no turns. */
  status(): Promise<{ turns: Turn[]; current?: string; finished: boolean }>;
  /** Deletes this name's sequences, of any run, that are over and unchanged for `idleFor`. Answers their branches. */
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
  const turns = new Turns(key, caller);
  // In a run the record's name has the run's id, which messages leave out.
  const writeOperation: typeof ledger.writeOperation = (bounds) => ({ ...ledger.writeOperation(bounds), key });
  const parseId = (id: unknown): string => input.parseArgument(input.label, id, "id", key);

  async function end(given: unknown, next: Leg["state"], event: string): Promise<boolean> {
    const id = parseId(given);
    const from = startFor(ledger, turns.claimIdOf(id));
    return ledger.update(writeOperation(), ({ state }) => turns.end(state, id, next, event), {
      from,
    });
  }

  /** Answers false if the turn had been taken before, so that there was nothing to wait for. */
  async function take(id: string, waiting: Waiting): Promise<boolean> {
    return (await acquire(new Acquisition(ledger, turns.claimOf(id), waiting))) !== undefined;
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
      const hasTakenTurn = await take(parseId(given), waitingOf(settings));
      if (hasTakenTurn || caller.runId === undefined || caller.isAttemptKnown) return;
      log.warn(
        (words) =>
          `This turn of "${key}" was taken before, so nothing was waited for. In a re-run, ${words.isLibrary ? 'give "runAttempt" in the context' : "set GITHUB_RUN_ATTEMPT"}.`,
      );
    },

    async startTurn(given, settings) {
      const [turn, waiting, noted] = [parseId(given), waitingOf(settings), newId()];
      noteForPostStep(ledger, noted, { note: { turn } });
      if (await take(turn, waiting)) return noteForPostStep(ledger, noted, { note: { turn, taken: "true" } });
      connection.journal.forget(noted);
      log.warn(
        `The turn "${turn}" of "${key}" was taken before, so nothing was waited for. Give each leg an id of its own, and each sequence a name.`,
      );
    },

    async postUnlock(settings) {
      const { jobStatus, signal } = input.parseOptions(postStepEntries, settings, key);
      for (const { pending } of pendingOf(sequences).filter((each) => each.ledger.name === ledger.name)) {
        const { turn = "", taken } = pending.note ?? {};
        const isDone = taken !== undefined && successOf(jobStatus, log, "the turn does not count as done");
        // This write records the outcome, which the end of the job cannot stand in for. So its failure is thrown.
        await ledger.update(writeOperation({ signal }), ({ state }) => {
          const own = turns.legsOf(state).find((leg) => leg.id === turn);
          if (!own) return { result: false };
          if (isDone) return turns.end(state, turn, "done", "continue");
          if (state.onFailure === "skip") return turns.end(state, turn, "skipped", "skip");
          return turns.end(state, turn, "failed", "fail");
        });
        connection.journal.forget(pending.id);
      }
    },

    continue: (id) => end(id, "done", "continue"),
    skip: (id) => end(id, "skipped", "skip"),
    fail: (id) => end(id, "failed", "fail"),

    async status() {
      const view = await ledger.read({ key, log }, ({ state }) =>
        jobsInFront(state, caller.runAttempt, turns.legsOf(state)),
      );
      const legs = turns.legsOf(view.state);
      return defined({
        turns: legs.map(({ id, state }) => ({ id, state })),
        current: legs.find((leg) => !isOver(leg))?.id,
        finished: legs.length > 0 && legs.every(isOver),
      });
    },

    async prune(given) {
      const settings = input.parseOptions(pruneEntries, given, key);
      const operation = writeOperation({ signal: settings.signal });
      // A run's id after a long name can make its branch one with a digest, so both kinds are listed.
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
