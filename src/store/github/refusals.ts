// Explains why GitHub refused to change a branch. GitHub uses the same words for a branch rule, a clash of names, a
// lost race and a passing fault. So a refusal in those words counts as final only once it has been repeated on the same
// head.
import type { GitHubClient } from "../../github/client.js";
import { ASK_THE_DOCTOR, type Refusal } from "../../github/failures.js";
import { describeRules, mayRefuse, patternsFor, rulesOn, type RefChange, type Rule } from "../../github/rules.js";
import { LockError, TransientError } from "../../support/errors.js";
import type { Operation } from "../../support/operation.js";
import { monotonicNow } from "../../support/time.js";
import type { Commit } from "../store.js";

/** With the caller's pauses between them, these tries take about four seconds. */
const TRIES = 5;
/**
 * Fewer tries do if a ruleset explains the refusal. The only doubt left is whether the token may bypass that ruleset.
 */
const TRIES_UNDER_A_RULE = 3;

const SIGNING = `GitHub does not sign what a personal token commits over REST, which makes every new branch: use GITHUB_TOKEN or an App's token, or for a branch that exists the write API "graphql". `;

export class Refusals {
  readonly #client: GitHubClient;
  /** For each call, how often a write on each head has been turned down. */
  readonly #counts = new WeakMap<Operation, Map<string, number>>();

  constructor(client: GitHubClient) {
    this.#client = client;
  }

  /** The error for a refusal that names a rule as its cause. */
  async ofRule(refusal: Refusal, change: RefChange, branch: string, operation: Operation): Promise<LockError> {
    return this.#ruleError(refusal, change, branch, await this.#suspects(change, branch, operation));
  }

  /**
   * The error for a refusal with no reason, while `parent` is still the head. It is a `TransientError` until the tries
   * are used up.
   */
  async ofNoReason(
    refusal: Refusal,
    branch: string,
    parent: Commit | undefined,
    operation: Operation,
  ): Promise<LockError> {
    const [change, place] = [parent ? "update" : "create", `${branch} ${parent?.sha ?? ""}`] as const;
    const counts = this.#counts.get(operation) ?? new Map<string, number>();
    const count = (counts.get(place) ?? 0) + 1;
    this.#counts.set(operation, counts.set(place, count));

    const rules = await this.#suspects(change, branch, operation);
    const isLastTry = monotonicNow() >= (operation.deadline ?? Infinity);
    if (count >= TRIES || (rules.length > 0 && (count >= TRIES_UNDER_A_RULE || isLastTry))) {
      counts.delete(place);
      return this.#ruleError(refusal, change, branch, rules);
    }
    const message = `GitHub did not ${change} the branch ${branch}, for a moment's trouble or for a branch protection. Try again. ${ASK_THE_DOCTOR} GitHub said: ${refusal.reason}`;
    return new TransientError(message, { key: operation.key, cause: refusal });
  }

  /** The rules that may have refused the change. Empty if GitHub does not list them. */
  async #suspects(change: RefChange, branch: string, operation: Operation): Promise<Rule[]> {
    const rules = await rulesOn(this.#client, branch, operation).catch(() => []);
    return rules.filter((rule) => mayRefuse(rule, change));
  }

  #ruleError(refusal: Refusal, change: RefChange, branch: string, rules: Rule[]): LockError {
    const which = rules.length > 0 ? describeRules(rules) : "no ruleset shows, so look at classic branch protection";
    const prefix = /^.*?__/.exec(branch)?.[0];
    const cure = `Exclude ${prefix ? patternsFor(prefix) : "the lock branches"} from it, let this token bypass it, or keep the locks in a repository of their own`;
    const signing = refusal.wantsSignature || rules.some(({ type }) => type === "required_signatures") ? SIGNING : "";
    const message = `A rule of ${this.#client.repository} refuses to ${change} the branch ${branch} (${which}). ${signing}${cure}. ${ASK_THE_DOCTOR} GitHub said: ${refusal.reason}`;
    return new LockError("PERMISSION_DENIED", message, { key: refusal.key, cause: refusal });
  }
}
