// Reading branches from GitHub. REST comes first, since its answer is free while nothing has changed. GraphQL's never
// is, but it has a budget of its own, and reads many branches at once.
import type { Api } from "../../github/budget.js";
import type { GitHubClient } from "../../github/client.js";
import { isRefusal } from "../../github/failures.js";
import { isRateLimit, persist, type Operation } from "../../support/operation.js";
import { SECOND } from "../../support/time.js";
import type { Commit, Heads } from "../store.js";
import * as requests from "./requests.js";

/** Below this share of REST's budget, a read that is billed either way goes to the API that has more left. */
const AMPLE = 0.9;
/** A waiter that pays for every look spends what it may as if this many did so. */
const PAYING_WAITERS = 2;
/** Even where GraphQL's budget is not known yet. */
const SHORTEST_PAID_PAUSE_MS = 2 * SECOND;
const BRANCHES_AT_ONCE = 100;

export class Reads {
  readonly #client: GitHubClient;
  #hasGraphql: boolean;

  constructor(client: GitHubClient, hasGraphql: boolean) {
    this.#client = client;
    this.#hasGraphql = hasGraphql;
  }

  head(branch: string, operation: Operation): Promise<Commit | undefined> {
    return this.#either(this.#apiFor(operation), operation, {
      core: () => this.#unlessMissing(this.#client.ask(requests.getHead(branch), operation), operation),
      graphql: async () => (await this.#headsOverGraphql([branch], operation))[0],
    });
  }

  /** `known` has the heads last seen. A list of the refs, which is free while none has changed, tells which are out of date. */
  async heads(known: Heads, operation: Operation): Promise<Heads> {
    const hasGraphql = (): boolean =>
      this.#hasGraphql && this.#client.budget.left("graphql").share >= (operation.reserve ?? 0);
    let unknown = [...known.keys()];
    if (!hasGraphql() || (!operation.expectsChange && this.#apiFor(operation) === "core")) {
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

  /** Up to `size` commits, from a full ref or a commit back. None for a missing branch. */
  page(from: string, size: number, conditional: boolean, operation: Operation): Promise<Commit[]> {
    const core = async (): Promise<Commit[]> => {
      const reply = this.#client.ask({ ...requests.listCommits(from, size), conditional }, operation);
      return (await (from.startsWith("refs/") ? this.#unlessMissing(reply, operation) : reply)) ?? [];
    };
    const graphql = async (): Promise<Commit[]> => {
      const [commits = []] = await this.#histories([from], size, operation);
      // A commit that GraphQL does not find is an error, which REST puts into words.
      return commits.length > 0 || from.startsWith("refs/") ? commits : core();
    };
    return this.#either(this.#apiFor(operation), operation, { core, graphql });
  }

  async repositoryId(operation: Operation): Promise<string> {
    return (await this.#client.fetch({ ...requests.getRepository(), conditional: true }, operation)).node_id;
  }

  /** How long to pause between reads, so as to leave the share `reserve` of both budgets alone. */
  thriftyPauseMs(reserve: number): number {
    const [rest, graphql] = [this.#client.budget.left("core"), this.#client.budget.left("graphql")];
    if (rest.share >= reserve) return 0;
    const spare = graphql.requests - reserve * graphql.limit;
    const pacedMs = Math.max(
      SHORTEST_PAID_PAUSE_MS,
      graphql.renewsInMs * Math.min(1, PAYING_WAITERS / Math.max(spare, 1)),
    );
    return Math.min(rest.renewsInMs, this.#hasGraphql ? pacedMs : Infinity);
  }

  #apiFor({ reserve = 0, expectsChange }: Operation): Api {
    const [rest, graphql] = [this.#client.budget.left("core"), this.#client.budget.left("graphql")];
    const isRestLow = rest.requests === 0 || rest.share < (expectsChange ? AMPLE : reserve);
    return this.#hasGraphql && isRestLow && graphql.share > rest.share ? "graphql" : "core";
  }

  /** Reads through `first`, and through the other if the budget of `first` is spent, or GraphQL is not to be had. */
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

  /** A missing branch is a 422 or a 404, and so is a missing repository, which must not read as free. */
  async #unlessMissing<T>(reply: Promise<T>, operation: Operation): Promise<T | undefined> {
    try {
      return await reply;
    } catch (error) {
      // GitHub has other uses for a 422, and none of them may read as free either.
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
