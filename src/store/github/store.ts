import type { Api } from "../../github/budget.js";
import type { GitHubClient } from "../../github/client.js";
import { isRefusal, NotSent, type Refusal } from "../../github/failures.js";
import { hasCode, LockError } from "../../support/errors.js";
import { isRateLimit, persist, type Operation } from "../../support/operation.js";
import { SECOND, type StoreTime } from "../../support/time.js";
import { clashError, clashes } from "../branch-name.js";
import { EMPTY_TREES, type Appended, type Budget, type Commit, type Heads, type Store } from "../store.js";
import { Reads } from "./reads.js";
import { Refusals } from "./refusals.js";
import * as requests from "./requests.js";

const LOST_RACE =
  /STALE_DATA|but expected|not a fast.forward|cannot be updated|already exists|(Reference|Object) does not exist/i;
/** These words mean a rule, a clash of names, a lost race, or nothing in particular. */
const NO_REASON = /Reference update failed/i;
/** After this many failed mutations in a row, REST is used instead. */
const MUTATION_TRIES = 2;

/** The branches of a GitHub repository, reached through the API alone. */
export class GitHubStore implements Store {
  readonly location: string;
  /** The longest lag that has been reported for GitHub's reads. */
  readonly lagMs = 10 * SECOND;
  readonly budget: Budget;
  readonly #client: GitHubClient;
  readonly #reads: Reads;
  readonly #refusals: Refusals;
  readonly #mayMutate: boolean;
  #mutationTriesLeft = MUTATION_TRIES;
  /** Whether a rule has refused a commit made over REST for its lack of a signature. */
  #needsSignature = false;

  constructor(client: GitHubClient, writeApi: "graphql" | "rest") {
    this.location = client.repository;
    this.#client = client;
    this.#reads = new Reads(client, writeApi === "graphql");
    this.budget = {
      pauseScale: 1,
      get isLimited(): boolean {
        return client.budget.isLimited;
      },
      get resumedAt(): number {
        return client.budget.resumedAt;
      },
      reservePauseMs: (): number => this.#reads.reservePauseMs(),
    };
    this.#refusals = new Refusals(client);
    this.#mayMutate = writeApi === "graphql";
  }

  /** Whether the next update goes over REST, by choice or because the GraphQL mutation does not work. */
  get writesOverRest(): boolean {
    if (!this.#mayMutate || this.#needsSignature) return !this.#mayMutate;
    return this.#mutationTriesLeft <= 0 || (this.#isSpent("graphql") && !this.#isSpent("core"));
  }

  now(): StoreTime | undefined {
    return this.#client.clock.now();
  }

  read(branch: string, operation: Operation): Promise<Commit | undefined> {
    return this.#reads.head(branch, operation);
  }

  readAll(known: Heads, operation: Operation): Promise<Heads> {
    return this.#reads.heads(known, operation);
  }

  /**
   * A read may come from a stale replica, but a write never does. So this sends a write that cannot change anything.
   */
  async isHead(branch: string, head: Commit | undefined, operation: Operation): Promise<boolean | undefined> {
    if (this.#isSpent("core")) return undefined;
    try {
      // To test for a missing branch, this asks to point it at a tree. GitHub refuses that, and says if the branch is
      // missing.
      await this.#client.fetch(requests.fastForward(branch, head?.sha ?? EMPTY_TREES[0]), operation);
      return head !== undefined;
    } catch (error) {
      if (!isRefusal(error)) throw error;
      if (NO_REASON.test(error.reason)) return undefined;
      const missing = error.status === 404 || /Reference does not exist/i.test(error.reason);
      if (error.code === "PERMISSION_DENIED" && !/^Reference/.test(error.reason)) return undefined;
      return missing && !head;
    }
  }

  async append(branch: string, parent: Commit | undefined, message: string, operation: Operation): Promise<Appended> {
    if (!parent || this.writesOverRest) {
      const appended = await this.#appendOverRest(branch, parent, message, operation);
      const cause = appended.outcome === "refused" ? appended.error.cause : undefined;
      if (!parent || !this.#mayMutate || !isRefusal(cause) || !cause.wantsSignature) return appended;
      this.#needsSignature = true;
    }
    try {
      const commit = await this.#client.send(
        requests.commitOnBranch(this.location, branch, parent, message),
        operation,
      );
      this.#mutationTriesLeft = MUTATION_TRIES;
      return { outcome: "landed", commit };
    } catch (error) {
      if (isRateLimit(error) && this.writesOverRest) return this.append(branch, parent, message, operation);
      const failed = failedAppend(error);
      if (hasCode(error, "STORE_UNAVAILABLE") && failed.outcome === "unclear") this.#mutationTriesLeft--;
      if (failed.outcome === "conflict" || !isRefusal(error)) return failed;
      // REST either works where the mutation does not, or names the cause more exactly.
      const appended = await this.#appendOverRest(branch, parent, message, operation);
      if (appended.outcome === "landed") this.#mutationTriesLeft = 0;
      return appended;
    }
  }

  async #appendOverRest(
    branch: string,
    parent: Commit | undefined,
    message: string,
    operation: Operation,
  ): Promise<Appended> {
    let commit: Commit;
    try {
      commit = await this.#createCommit(message, parent, operation);
    } catch (error) {
      // A commit that no ref points at changes nothing.
      return error instanceof LockError ? { outcome: "refused", error } : { outcome: "conflict" };
    }
    try {
      await this.#client.send((parent ? requests.fastForward : requests.createRef)(branch, commit.sha), operation);
      return { outcome: "landed", commit };
    } catch (error) {
      if (isRefusal(error) && error.isByRule) {
        const change = parent ? "update" : "create";
        return { outcome: "refused", error: await this.#refusals.ofRule(error, change, branch, operation) };
      }
      if (!isRefusal(error, 409, 422) || !NO_REASON.test(error.reason)) return failedAppend(error);
      const why = await this.#findReason(error, branch, parent, operation).catch(() => undefined);
      return why ? { outcome: "refused", error: why } : { outcome: "conflict" };
    }
  }

  /**
   * Finds out why GitHub refused a write without a reason. Undefined if the head has moved, which means a lost race.
   */
  async #findReason(
    refusal: Refusal,
    branch: string,
    parent: Commit | undefined,
    operation: Operation,
  ): Promise<LockError | undefined> {
    const other = parent ? undefined : await this.#findClash(branch, operation);
    if (other) return clashError(branch, other, operation.key);
    if ((await this.isHead(branch, parent, operation)) === false) return undefined;
    return this.#refusals.ofNoReason(refusal, branch, parent, operation);
  }

  async #createCommit(message: string, parent: Commit | undefined, operation: Operation): Promise<Commit> {
    const create = (tree: string): Promise<Commit> =>
      this.#client.send(requests.createCommit(message, tree, parent), operation);
    try {
      return await create(parent?.tree ?? EMPTY_TREES[0]);
    } catch (error) {
      if (parent || !isRefusal(error, 422) || !/tree/i.test(error.reason)) throw error;
      return create(EMPTY_TREES[1]);
    }
  }

  async #findClash(branch: string, operation: Operation): Promise<string | undefined> {
    const names = await this.names(branch.split("/")[0] ?? branch, operation);
    return names.find((other) => clashes(branch, other));
  }

  async names(prefix: string, operation: Operation): Promise<string[]> {
    const request = requests.listRefs(prefix);
    const refs = await this.#client.fetch(request, operation);
    const names = new Set<string>();
    // This route is not documented to page, but is reported to. If a page repeats a name, all have been given.
    for await (const { ref } of [30, 100].includes(refs.length) ? this.#client.pages(request, operation) : refs) {
      const name = ref.slice("refs/heads/".length);
      if (names.has(name)) break;
      names.add(name);
    }
    return [...names];
  }

  async *log(
    branch: string,
    operation: Operation,
    options: { from?: string; pageSize?: number } = {},
  ): AsyncGenerator<Commit> {
    // Each page starts at the parent of the one before, which pins the walk to one head.
    let next: string | undefined = options.from ?? `refs/heads/${branch}`;
    while (next !== undefined) {
      const page: Commit[] = await this.#reads.page(
        next,
        options.pageSize ?? 100,
        options.pageSize !== undefined,
        operation,
      );
      next = undefined;
      for (const commit of page) {
        // A merge brings other commits into the list. Only first parents were ever the head.
        if (commit !== page[0] && commit.sha !== next) continue;
        yield commit;
        next = commit.parent;
      }
    }
  }

  async *list(prefix: string, operation: Operation): AsyncGenerator<{ branch: string; head: Commit }> {
    let hasAnswered = false;
    try {
      for await (const page of this.#client.cursorPages(
        (after) => requests.listHeads(this.location, prefix, after),
        operation,
      )) {
        hasAnswered = true;
        for (const { name, target } of page) if (name.startsWith(prefix)) yield { branch: name, head: target };
      }
    } catch (error) {
      if (hasAnswered || !isRefusal(error)) throw error;
      // Without GraphQL it takes a request for each key.
      for (const branch of await this.names(prefix, operation)) {
        const head = await this.read(branch, operation);
        if (head) yield { branch, head };
      }
    }
  }

  async remove(branch: string, head: Commit, operation: Operation): Promise<boolean> {
    const request = requests.deleteRefIfAt(await this.#reads.repositoryId(operation), branch, head.sha);
    return persist(operation, async () => {
      try {
        await this.#client.send(request, operation);
        return true;
      } catch (error) {
        if (isRefusal(error) && (error.isByRule || error.reason.startsWith("UNPROCESSABLE")))
          throw await this.#refusals.ofRule(error, "delete", branch, operation);
        if (isRefusal(error) || !hasCode(error, "STORE_UNAVAILABLE")) throw error;
        // GitHub words a failed precondition as a server fault. Only the branch's present head shows which it was.
        if ((await this.isHead(branch, head, operation)) !== false) throw error;
        return (await this.isHead(branch, undefined, operation)) === true;
      }
    });
  }

  #isSpent(api: Api): boolean {
    return this.#client.budget.left(api).requests === 0;
  }
}

function failedAppend(error: unknown): Appended {
  if (isRefusal(error) && error.code !== "INVALID_INPUT" && (error.status === 409 || LOST_RACE.test(error.reason))) {
    return { outcome: "conflict" };
  }
  return isRefusal(error) || error instanceof NotSent || hasCode(error, "RATE_LIMITED")
    ? { outcome: "refused", error }
    : { outcome: "unclear", error };
}
