// What is left of GitHub's rate limits. REST and GraphQL each have an hourly budget of requests, which all of a
// repository's workflows share, and every reply says how much of it is left.
import { monotonicNow, SECOND } from "../support/time.js";
import { dateOf, type Reply } from "./failures.js";

export type Api = "core" | "graphql";

/**
 * The share of each limit that waiters leave alone. It is for releases and renewals, and for the repository's other
 * workflows.
 */
export const RESERVE = 0.25;
/** GitHub's limit on requests that create content. No reply says how many of these are left. */
export const WRITES_AN_HOUR = 500;

export interface Left {
  requests: number;
  limit: number;
  /** From 0 to 1. */
  share: number;
  renewsInMs: number;
}

export class RateLimits {
  /** The monotonic time of the first reply that was served after the latest refusal for a rate limit. */
  resumedAt = -Infinity;
  #isRefused = false;
  readonly #seen = new Map<string, { requests: number; limit: number; renewsAt: number }>();

  /** Whether the server has told of any limit. Enterprise Server has none unless they are switched on. */
  get isLimited(): boolean {
    return this.#seen.size > 0;
  }

  /** Takes in one reply. `isRefused` says that a rate limit refused the request. */
  observe(headers: Reply["headers"], isRefused: boolean): void {
    if (this.#isRefused && !isRefused) this.resumedAt = monotonicNow();
    this.#isRefused = isRefused;
    const number = (name: string): number => Number(headers[`x-ratelimit-${name}`]);
    const [api, requests, limit] = [headers["x-ratelimit-resource"], number("remaining"), number("limit")];
    const renewsAt = monotonicNow() + number("reset") * SECOND - dateOf(headers);
    if (api !== undefined && limit > 0 && Number.isFinite(requests + renewsAt))
      this.#seen.set(String(api), { requests, limit, renewsAt });
  }

  /** A budget that no reply has told of, or that has renewed since, counts as whole. */
  left(api: Api): Left {
    const seen = this.#seen.get(api);
    const renewsInMs = (seen?.renewsAt ?? 0) - monotonicNow();
    if (!seen || renewsInMs <= 0) return { requests: Infinity, limit: 0, share: 1, renewsInMs: 0 };
    return { requests: seen.requests, limit: seen.limit, share: seen.requests / seen.limit, renewsInMs };
  }

  /** Whether no more than the reserve is left. */
  isLow(api: Api): boolean {
    return this.left(api).share < RESERVE;
  }
}
