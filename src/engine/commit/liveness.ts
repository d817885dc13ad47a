import type { GitHubClient } from "../../github/client.js";
import { askCompletion, LATEST_ATTEMPT, type Answer } from "../../github/jobs.js";
import { hasCode } from "../../support/errors.js";
import { setRecent } from "../../support/objects.js";
import type { Operation } from "../../support/operation.js";
import { MINUTE, monotonicNow } from "../../support/time.js";
import { parseRunUrl } from "../../ci/caller.js";
import type { Hold, Waiter } from "../record/state.js";

/** A refused question uses rate limit, so it is seldom repeated. */
const REFUSAL_PAUSE_MS = 5 * MINUTE;
const REMEMBERED_HOLDS = 2000;
const QUESTIONS_AT_ONCE = 10;

/** A hold to ask about. */
export interface Question extends Hold {
  /** One of many in a wait. It is put about the job alone, and not at all if the budget is low. */
  isRoutine?: boolean;
}

/** A waiter's job as something to ask about. Its id is not the hold's, which may outlast the job. */
export function jobOf({ id, actor = "", runUrl, job, since }: Waiter): Question & { id: string } {
  const until = job === undefined ? undefined : { attempt: LATEST_ATTEMPT, job };
  return { id: `waiter ${id}`, actor, message: "", runUrl, acquiredAt: since, until };
}

/** Finds out whose job or run is over. Anything but GitHub's word that it has completed means alive. */
export class Liveness {
  /** When the work behind a hold completed, by the hold's id. */
  readonly completions = new Map<string, number>();
  readonly #client: GitHubClient | undefined;
  readonly #refusedAt = new Map<string, number>();
  #hasWarned = false;
  #hasWarnedOfAttempt = false;

  constructor(client: GitHubClient | undefined) {
    this.#client = client;
  }

  get canAsk(): boolean {
    return this.#client !== undefined;
  }

  /** Whether GitHub has refused to tell of a job. */
  get isRefused(): boolean {
    return this.#hasWarned;
  }

  /** Adds to `completions`. `now` dates an end that GitHub gives no time for. */
  async ask(questions: Question[], now: number, operation: Operation): Promise<void> {
    const bound = questions.filter(({ until }) => until);
    for (let start = 0; start < bound.length; start += QUESTIONS_AT_ONCE) {
      await Promise.all(
        bound.slice(start, start + QUESTIONS_AT_ONCE).map((each) => this.askAbout(each, now, operation)),
      );
    }
  }

  /** As {@link ask}, for one. Undefined if GitHub gave no answer. */
  async askAbout(question: Question, now: number, operation: Operation): Promise<Answer | undefined> {
    const { id = "", until, isRoutine } = question;
    const isAffordable = !isRoutine || (this.#client?.budget.left("core").share ?? 1) >= (operation.reserve ?? 0);
    if (this.completions.has(id) || !isAffordable) return undefined;
    let answer = await this.#send(question, operation);
    // A job can stay in progress after its run has completed.
    if (answer?.completed === false && until?.job !== undefined && !isRoutine)
      answer = (await this.#send({ ...question, until: { attempt: until.attempt } }, operation)) ?? answer;
    if (answer?.completed) setRecent(this.completions, id, Math.min(answer.at ?? now, now), REMEMBERED_HOLDS);
    return answer;
  }

  /**
   * Binds a hold whose attempt is not known to the one that is running. Otherwise it would outlast that, into a re-run,
   * which it warns of on the last try.
   */
  async pinned<H extends Hold>(hold: H, operation: Operation, isLastTry: boolean): Promise<H> {
    if (hold.until?.attempt !== LATEST_ATTEMPT || hold.until.job !== undefined || !this.#client) return hold;
    const answer = await this.#send({ ...hold, id: `own ${hold.id ?? ""}` }, operation);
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

  async #send({ id = "", runUrl, until }: Hold, operation: Operation): Promise<Answer | undefined> {
    const run = parseRunUrl(runUrl);
    if (!run || !until) return undefined;
    const name = `${id} ${until.job ?? ""}`;
    if (monotonicNow() - (this.#refusedAt.get(name) ?? -Infinity) < REFUSAL_PAUSE_MS) return undefined;
    try {
      if (this.#client)
        return await askCompletion(this.#client, { ...run, runAttempt: until.attempt, jobId: until.job }, operation);
    } catch (error) {
      operation.signal?.throwIfAborted();
      if (!hasCode(error, "PERMISSION_DENIED")) return undefined;
      setRecent(this.#refusedAt, name, monotonicNow(), REMEMBERED_HOLDS);
    }
    this.#warn(run.repository, operation);
    return undefined;
  }

  #warn(repository: string, { log }: Operation): void {
    if (this.#hasWarned) return;
    this.#hasWarned = true;
    log.warn(
      `Cannot see whether a holder's run is over, so it counts as alive. That takes a token with "actions: read" on ${repository}.`,
    );
  }
}
