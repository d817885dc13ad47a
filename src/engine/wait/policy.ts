// The polling policy decides when a waiter reads and writes, and so what waiting costs and how soon a free key is
// taken. It has no say in who may hold: the simulation's safety checks also pass with a policy that polls every second.
import type { Budget } from "../../store/store.js";
import type { JobCheck } from "../record/jobs.js";
import type { CapacityRules, Place } from "../record/place.js";
import type { State, View, Waiter } from "../record/state.js";
import type { Pause, Waiting } from "./waiting.js";

/** One waiter's choices. Each wait has a policy object of its own, which may remember earlier polls. */
export interface PollingPolicy {
  /** For a waiter outside the line: whether to join it at this poll. */
  shouldJoin(view: View<State>, place: Place): boolean;
  /** For a waiter whose turn has come: whether to spend the writes for that now. */
  mayTake(view: View<State>): boolean;
  /** The earliest time from which the grace period of the waiters ahead counts. */
  graceStart(view: View<State>): number;
  /** The holders and waiters whose jobs GitHub should be asked about at this poll. */
  jobsToCheck(view: View<State>, place: Place): JobCheck[];
  nextPause(view: View<State>, place: Place): Pause;
  /** For a waiter who gives up: how long to wait before its write to leave the line, and how many races to try. */
  leaving(line: Waiter[], id: string): { delayMs: number; tries: number };
}

/** What a policy may know, beside the record. */
export interface PolicyContext {
  rules: CapacityRules;
  budget: Budget;
  jobs: Jobs;
  waiting: Waiting;
}

/** What GitHub says of waiters' jobs. */
export interface Jobs {
  /** Whether GitHub has refused to answer, as it does for a token without `actions: read`. */
  readonly isRefused: boolean;
  /** Whether the waiter's job is known to have completed. This makes no request. */
  isOver(waiter: Waiter): boolean;
  /** Asks about the waiter's job. The answer changes with each step of the job, and is undefined if there was none. */
  progressOf(waiter: Waiter, waiting: Waiting): Promise<string | undefined>;
}
