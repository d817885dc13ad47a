// Finds out whose job or run is over. The proof is GitHub's word that it has completed, or that more time has passed
// than any run can last. An error or a refusal proves nothing.
import { parseRunUrl } from "../../ci/caller.js";
import type { GitHubClient } from "../../github/client.js";
import { askCompletion, LATEST_ATTEMPT, type Answer } from "../../github/jobs.js";
import { hasCode } from "../../support/errors.js";
import { setRecent } from "../../support/objects.js";
import type { Operation } from "../../support/operation.js";
import { DAY, MINUTE, monotonicNow } from "../../support/time.js";
import { jobOf, type JobCheck } from "../record/jobs.js";
import type { Hold, Waiter } from "../record/state.js";

/** A refused request uses rate limit, and is likely to be refused again. So it is repeated only this often. */
const RETRY_REFUSED_MS = 5 * MINUTE;
/** Bounds the memory of a process that runs for long. It is several full records' holders and waiters. */
const REMEMBERED_HOLDS = 2000;
/** Well below the 100 concurrent requests that GitHub allows. */
const REQUESTS_AT_ONCE = 10;

/**
 * GitHub cancels a run after 35 days. It can be re-run for 30 days from its first start, and that may take 35 again.
 */
const LONGEST_MS = { attempt: 35 * DAY, run: 65 * DAY };

export class Liveness {
  /** The holds whose job or run has completed: each hold's id, and the time of completion. */
  readonly completions = new Map<string, number>();
  /** Whether GitHub has refused to tell of a job. */
  isRefused = false;
  readonly #client: GitHubClient | undefined;
  readonly #refusedAt = new Map<string, number>();
  #hasWarnedOfAttempt = false;

  constructor(client: GitHubClient | undefined) {
    this.#client = client;
  }

  get canAsk(): boolean {
    return this.#client !== undefined;
  }

  /** Asks about each hold that is bound to a job or run, and adds to `completions`. `now` is the store's time. */
  async check(holds: JobCheck[], now: number, operation: Operation): Promise<void> {
    const bound = holds.filter(({ until }) => until);
    for (let start = 0; start < bound.length; start += REQUESTS_AT_ONCE)
      await Promise.all(bound.slice(start, start + REQUESTS_AT_ONCE).map((each) => this.#check(each, now, operation)));
  }

  isOver(waiter: Waiter): boolean {
    return this.completions.has(jobOf(waiter).id);
  }

  async progressOf(waiter: Waiter, operation: Operation): Promise<string | undefined> {
    const now = this.#client?.clock.now()?.earliest ?? Date.now();
    return (await this.#check({ ...jobOf(waiter), isRoutine: true }, now, operation))?.progress;
  }

  /**
   * For a caller that does not know its run's attempt: asks GitHub, and binds the hold to the attempt that is running.
   * A hold that is bound to "the latest attempt" would last into a re-run, so the last try warns if it gets no answer.
   */
  async withAttempt<H extends Hold>(hold: H, operation: Operation, isLastTry: boolean): Promise<H> {
    if (hold.until?.attempt !== LATEST_ATTEMPT || hold.until.job !== undefined || !this.#client) return hold;
    const answer = await this.#ask({ ...hold, id: `own ${hold.id ?? ""}` }, operation);
    if (!answer && isLastTry && !this.isRefused && !this.#hasWarnedOfAttempt) {
      this.#hasWarnedOfAttempt = true;
      operation.log.warn(
        `GitHub did not tell which attempt of the run this is, so a hold that is not released may last into a re-run. Give "runAttempt" in the context.`,
      );
    }
    if (answer?.completed)
      operation.log.warn(`The run ${hold.runUrl ?? ""} has completed, so a hold that is bound to it keeps nobody out.`);
    return answer?.attempt === undefined ? hold : { ...hold, until: { attempt: answer.attempt } };
  }

  async #check(hold: JobCheck, now: number, operation: Operation): Promise<Answer | undefined> {
    const { id = "", until, isRoutine } = hold;
    if (this.completions.has(id) || (isRoutine && this.#client?.budget.isLow("core"))) return undefined;
    let answer = await this.#ask(hold, operation);
    // GitHub can leave a job "in progress" after its run has completed.
    if (answer?.completed === false && until?.job !== undefined && !isRoutine)
      answer = (await this.#ask({ ...hold, until: { attempt: until.attempt } }, operation)) ?? answer;
    // GitHub deletes old runs, and then answers as it does to a token that may not see them.
    const endedAt = answer ? (answer.completed ? Math.min(answer.at ?? now, now) : Infinity) : latestEndOf(hold);
    if (endedAt <= now) setRecent(this.completions, id, endedAt, REMEMBERED_HOLDS);
    return answer;
  }

  /** Sends one request. Undefined if GitHub gave no answer. */
  async #ask({ id = "", runUrl, until }: Hold, operation: Operation): Promise<Answer | undefined> {
    const run = parseRunUrl(runUrl);
    if (!run || !until) return undefined;
    const name = `${id} ${until.job ?? ""}`;
    if (monotonicNow() - (this.#refusedAt.get(name) ?? -Infinity) < RETRY_REFUSED_MS) return undefined;
    try {
      if (this.#client)
        return await askCompletion(this.#client, { ...run, runAttempt: until.attempt, jobId: until.job }, operation);
    } catch (error) {
      operation.signal?.throwIfAborted();
      if (!hasCode(error, "PERMISSION_DENIED")) return undefined;
      setRecent(this.#refusedAt, name, monotonicNow(), REMEMBERED_HOLDS);
    }
    if (!this.isRefused)
      operation.log.warn(
        `Cannot see whether a holder's run is over, so it counts as alive. That takes a token with "actions: read" on ${run.repository}.`,
      );
    this.isRefused = true;
    return undefined;
  }
}

/** The time by which a hold's job or run must be over, since it had begun when the hold was last asked for. */
function latestEndOf({ acquiredAt, repeatedAt = acquiredAt, until }: Hold): number {
  if (!repeatedAt || !until) return Infinity;
  const isAnyAttempt = until.attempt === LATEST_ATTEMPT && until.job === undefined;
  return repeatedAt + (isAnyAttempt ? LONGEST_MS.run : LONGEST_MS.attempt);
}
