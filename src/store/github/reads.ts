// Reading branches from GitHub. REST is preferred, since its reply is free while nothing has changed. A GraphQL reply
// is never free, but GraphQL has a budget of its own, and can read many branches at once.
import { RESERVE, type Api } from "../../github/budget.js";
import type { GitHubClient } from "../../github/client.js";
import { isRefusal } from "../../github/failures.js";
import { isRateLimit, persist, type Operation } from "../../support/operation.js";
import { MINUTE, monotonicNow, SECOND } from "../../support/time.js";
import type { Commit, Heads } from "../store.js";
import * as requests from "./requests.js";

/**
 * After a sleep this long the record has probably changed, and other jobs may have used up the REST budget last seen.
 */
const LONG_SLEEP_MS = 2 * MINUTE;
/**
 * A waiter that pays for every poll takes only half of what can be spared, since another key's waiter may be paying
 * too.
 */
const PAYING_WAITERS = 2;
/** The least pause between billed polls. It applies before any reply has told of GraphQL's budget. */
const SHORTEST_PAID_PAUSE_MS = 2 * SECOND;
/** GraphQL's usual limit for one page. */
const BRANCHES_AT_ONCE = 100;

export class Reads {
  readonly #client: GitHubClient;
  #hasGraphql: boolean;
  #lastReadAt: number | undefined;

  constructor(client: GitHubClient, hasGraphql: boolean) {
    this.#client = client;
    this.#hasGraphql = hasGraphql;
  }

  head(branch: string, operation: Operation): Promise<Commit | undefined> {
    return this.#either(this.#nextApi(), operation, {
      core: () => this.#unlessMissing(this.#client.ask(requests.getHead(branch), operation), operation),
      graphql: async () => (await this.#headsOverGraphql([branch], operation))[0],
    });
  }

  /**
   * Reads several heads. A list of the refs, which is free while none has changed, tells which of those `known` are out
   * of date.
   */
  async heads(known: Heads, operation: Operation): Promise<Heads> {
    const hasGraphql = (): boolean => this.#hasGraphql && !this.#client.budget.isLow("graphql");
    const isFirstRead = [...known.values()].every((head) => head === undefined);
    let unknown = [...known.keys()];
    if (!hasGraphql() || (!isFirstRead && this.#nextApi() === "core")) {
      const refs = await this.#client.fetch(
        { ...requests.listRefs(commonStart(unknown)), conditional: true },
        operation,
      );
      const shas = new Map(refs.map(({ ref, object }) => [ref, object.sha]));
      unknown = unknown.filter((branch) => shas.get(`refs/heads/${branch}`) !== known.get(branch)?.sha);
    }
    const heads = new Map(known);
    for (let start = 0; start < unknown.length; start += BRANCHES_AT_ONCE) {
      const some = unknown.slice(start, start + BRANCHES_AT_ONCE);
      const read = await this.#either(hasGraphql() ? "graphql" : "core", operation, {
        core: () => Promise.all(some.map((branch) => this.head(branch, operation))),
        graphql: () => this.#headsOverGraphql(some, operation),
      });
      some.forEach((branch, index) => heads.set(branch, read[index]));
    }
    return heads;
  }

  /** Up to `size` commits, newest first, starting at a full ref or a commit's id. A missing branch has none. */
  page(from: string, size: number, conditional: boolean, operation: Operation): Promise<Commit[]> {
    const core = async (): Promise<Commit[]> => {
      const reply = this.#client.ask({ ...requests.listCommits(from, size), conditional }, operation);
      return (await (from.startsWith("refs/") ? this.#unlessMissing(reply, operation) : reply)) ?? [];
    };
    const graphql = async (): Promise<Commit[]> => {
      const [commits = []] = await this.#histories([from], size, operation);
      // GraphQL returns nothing for an unknown commit. Asking REST then gives an error that names the cause.
      return commits.length > 0 || from.startsWith("refs/") ? commits : core();
    };
    return this.#either(this.#nextApi(), operation, { core, graphql });
  }

  async repositoryId(operation: Operation): Promise<string> {
    return (await this.#client.fetch({ ...requests.getRepository(), conditional: true }, operation)).node_id;
  }

  /**
   * Once REST's budget is low, every poll is a billed one over GraphQL. This spreads what that can spare over the rest
   * of the hour.
   */
  reservePauseMs(): number {
    const [rest, graphql] = [this.#client.budget.left("core"), this.#client.budget.left("graphql")];
    if (rest.share >= RESERVE) return 0;
    const spare = graphql.requests - RESERVE * graphql.limit;
    const pacedMs = Math.max(
      SHORTEST_PAID_PAUSE_MS,
      graphql.renewsInMs * Math.min(1, PAYING_WAITERS / Math.max(spare, 1)),
    );
    return Math.min(rest.renewsInMs, this.#hasGraphql ? pacedMs : Infinity);
  }

  /**
   * Chooses REST for its free replies, unless its budget is low or a free reply is unlikely, and GraphQL has more left.
   */
  #nextApi(): Api {
    const { budget } = this.#client;
    const hasSlept = monotonicNow() - (this.#lastReadAt ?? Infinity) > LONG_SLEEP_MS;
    this.#lastReadAt = monotonicNow();
    const hasMoreLeft = budget.left("graphql").share > budget.left("core").share;
    return this.#hasGraphql && (hasSlept || budget.isLow("core")) && hasMoreLeft ? "graphql" : "core";
  }

  /**
   * Reads through the API `first`. Falls back on the other if that one's budget is spent, or the server has no GraphQL.
   */
  #either<T>(first: Api, operation: Operation, ways: Record<Api, () => Promise<T>>): Promise<T> {
    const second = first === "core" ? "graphql" : "core";
    const isSpent = (api: Api): boolean => this.#client.budget.left(api).requests === 0;
    const isOpen = (api: Api): boolean => (api === "core" || this.#hasGraphql) && !isSpent(api);
    return persist(operation, async () => {
      if (!isOpen(first) && isOpen(second)) return ways[second]();
      try {
        return await ways[first]();
      } catch (error) {
        if (first === "graphql" && isRefusal(error) && error.status !== 401) this.#hasGraphql = false;
        else if (!isRateLimit(error) || !isSpent(first) || !isOpen(second)) throw error;
        return ways[second]();
      }
    });
  }

  async #headsOverGraphql(branches: string[], operation: Operation): Promise<(Commit | undefined)[]> {
    const refs = branches.map((branch) => `refs/heads/${branch}`);
    return (await this.#histories(refs, 1, operation)).map(([head]) => head);
  }

  #histories(starts: string[], size: number, operation: Operation): Promise<Commit[][]> {
    return this.#client.ask(requests.getHistories(this.#client.repository, starts, size), operation);
  }

  /**
   * Undefined for a missing branch, which is a 422 or a 404. A missing repository is a 404 too, and must not look like
   * a free key.
   */
  async #unlessMissing<T>(reply: Promise<T>, operation: Operation): Promise<T | undefined> {
    try {
      return await reply;
    } catch (error) {
      // GitHub has other uses for a 422, and none of them may look like a free key either.
      if (!isRefusal(error, 404, 422) || (error.status === 422 && !/No commit found/i.test(error.reason))) throw error;
      if (error.status === 404) await this.repositoryId(operation);
      return undefined;
    }
  }
}

function commonStart([first = "", ...others]: string[]): string {
  const letters = Array.from(first);
  while (!others.every((other) => other.startsWith(letters.join("")))) letters.pop();
  return letters.join("");
}
