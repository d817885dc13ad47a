// What it means when GitHub turns down a change to a branch. It has the same words for a rule, a clash of names, a lost
// race and a moment's trouble, so a refusal in those words is believed only once it has been repeated on the same head.
import type { GitHubClient } from "../../github/client.js";
import { ASK_THE_DOCTOR, type Refusal } from "../../github/failures.js";
import { describeRules, mayRefuse, patternsFor, rulesOn, type RefChange, type Rule } from "../../github/rules.js";
import { LockError, TransientError } from "../../support/errors.js";
import type { Operation } from "../../support/operation.js";
import { monotonicNow } from "../../support/time.js";
import type { Commit } from "../store.js";

/** With the caller's pauses between them, these tries take about four seconds. */
const TRIES = 5;
/** Where a ruleset explains it, the only doubt is that the token may bypass that. */
const TRIES_UNDER_A_RULE = 3;

const SIGNING = `GitHub does not sign what a personal token commits over REST, which makes every new branch: use GITHUB_TOKEN or an App's token, or for a branch that exists the write API "graphql". `;

export class Refusals {
  readonly #client: GitHubClient;
  /** For each call, how often a write on each head has been turned down. */
  readonly #counts = new WeakMap<Operation, Map<string, number>>();

  constructor(client: GitHubClient) {
    this.#client = client;
  }

  /** For a refusal that says that it is a rule's. */
  async ofRule(refusal: Refusal, change: RefChange, branch: string, operation: Operation): Promise<LockError> {
    return this.#ruleError(refusal, change, branch, await this.#suspects(change, branch, operation));
  }

  /** For one that gives no reason, though `parent` is still the head. A `TransientError` until it is believed. */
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

  /** None where GitHub does not tell. */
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
