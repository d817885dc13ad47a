import { monotonicNow, SECOND } from "../support/time.js";
import { dateOf, type Reply } from "./failures.js";

/** REST and GraphQL each have an hourly budget, which all of a repository's workflows share. */
export type Api = "core" | "graphql";

export interface Left {
  requests: number;
  limit: number;
  /** From 0 to 1. */
  share: number;
  renewsInMs: number;
}

const HEAVY_TRAFFIC = { requests: 10, withinMs: 2 * SECOND };

/** What is left of each budget, as the last reply from that API told it. */
export class Budget {
  /** Whether many others were making requests just before the last reply. */
  isTrafficHeavy = false;
  #seenAt = 0;
  readonly #seen = new Map<string, { requests: number; limit: number; renewsAt: number }>();

  /** Enterprise Server has no limits unless they are switched on, and then tells of none. */
  get isLimited(): boolean {
    return this.#seen.size > 0;
  }

  observe(headers: Reply["headers"]): void {
    const number = (name: string): number => Number(headers[`x-ratelimit-${name}`]);
    const [api, requests, limit] = [headers["x-ratelimit-resource"], number("remaining"), number("limit")];
    if (api === undefined) return;
    const renewsAt = monotonicNow() + number("reset") * SECOND - dateOf(headers);
    this.isTrafficHeavy =
      (this.#seen.get(String(api))?.requests ?? 0) - requests >= HEAVY_TRAFFIC.requests &&
      monotonicNow() - this.#seenAt < HEAVY_TRAFFIC.withinMs;
    this.#seenAt = monotonicNow();
    if (limit > 0 && Number.isFinite(requests + renewsAt)) this.#seen.set(String(api), { requests, limit, renewsAt });
  }

  /** One that has not been heard of, or has renewed since, counts as whole. */
  left(api: Api): Left {
    const seen = this.#seen.get(api);
    const renewsInMs = (seen?.renewsAt ?? 0) - monotonicNow();
    if (!seen || renewsInMs <= 0) return { requests: Infinity, limit: 0, share: 1, renewsInMs: 0 };
    return { requests: seen.requests, limit: seen.limit, share: seen.requests / seen.limit, renewsInMs };
  }
}
