// GitHub's documented limits for one GITHUB_TOKEN, read in the strictest way: every write, even a
// refused one, creates content, and a 304 counts towards the points of a minute.
const [MINUTE, HOUR] = [60_000, 3_600_000];

class Budget {
  #used = 0;
  resetAt = 0;
  constructor(
    readonly size: number,
    readonly periodMs: number,
  ) {}
  allows(cost: number, now: number) {
    if (now >= this.resetAt) [this.#used, this.resetAt] = [0, now + this.periodMs];
    return this.#used + cost <= this.size;
  }
  get left() {
    return Math.max(0, this.size - this.#used);
  }
  spend(cost: number) {
    this.#used += cost;
  }
}

export class RateLimits {
  #hourly = { rest: new Budget(1000, HOUR), graphql: new Budget(1000, HOUR) };
  #points = { rest: new Budget(900, MINUTE), graphql: new Budget(2000, MINUTE) };
  #writes = [new Budget(80, MINUTE), new Budget(500, HOUR)];

  /** The refusal, if the request is over a limit. */
  admit(api: "rest" | "graphql", isWrite: boolean, now: number) {
    const hourly = this.#hourly[api];
    if (!hourly.allows(1, now)) {
      const headers = this.headers(api);
      const message = "API rate limit exceeded";
      return api === "rest"
        ? { status: 403, headers, body: { message } }
        : { status: 200, headers, body: { errors: [{ type: "RATE_LIMIT", message }] } };
    }
    const costs: [Budget, number][] = [
      [this.#points[api], isWrite ? 5 : 1],
      ...(isWrite ? this.#writes : []).map((budget) => [budget, 1]),
    ];
    const [spent] = costs.findLast(([budget, cost]) => !budget.allows(cost, now)) ?? [];
    if (spent) {
      const headers = { "retry-after": String(Math.ceil((spent.resetAt - now) / 1000)) };
      return { status: 403, headers, body: { message: "You have exceeded a secondary rate limit." } };
    }
    for (const [budget, cost] of costs) budget.spend(cost);
    return undefined;
  }

  /** What every reply tells of the hourly budget. */
  headers(api: "rest" | "graphql") {
    const { size, left, resetAt } = this.#hourly[api];
    const told = {
      resource: api === "rest" ? "core" : api,
      limit: size,
      remaining: left,
      reset: Math.ceil(resetAt / 1000),
    };
    return Object.fromEntries(Object.entries(told).map(([name, value]) => [`x-ratelimit-${name}`, String(value)]));
  }

  /** As the repository's other workflows do. */
  spend(api: "rest" | "graphql", requests: number, now: number) {
    this.#hourly[api].allows(0, now);
    this.#hourly[api].spend(requests);
  }

  /** For every answer but a 304. */
  bill(api: "rest" | "graphql") {
    this.#hourly[api].spend(1);
  }
}
