// The Octokit that is used when the caller passes none. This file is loaded on first use, so that importing branch-lock
// stays light.
import { retry } from "@octokit/plugin-retry";
import { throttling } from "@octokit/plugin-throttling";
import { Octokit } from "@octokit/rest";
import Bottleneck from "bottleneck/light.js";

const silent = (): void => undefined;
/** Gives each client its own id, since the throttling plugin shares its limiters among clients with the same id. */
let clientCount = 0;

/** If `token` is undefined, each request must carry its own `authorization` header. */
export function createOctokit(token: string | undefined, baseUrl: string, fetch?: typeof globalThis.fetch): Octokit {
  return new (Octokit.plugin(retry, throttling))({
    auth: token,
    baseUrl,
    request: { fetch },
    userAgent: "branch-lock",
    // Octokit would log each missing branch as an error.
    log: { debug: silent, info: silent, warn: silent, error: silent },
    // The retry plugin repeats a failed read once, after 20 ms, which covers a dropped keep-alive connection. The
    // plugin's sleep cannot be aborted, so longer backoff is left to our own retry loop. Each write turns the retry off
    // for itself.
    retry: { retries: 1, retryAfterBaseValue: 20, doNotRetry: [400, 401, 403, 404, 405, 407, 409, 410, 422, 429, 451] },
    // The throttling plugin keeps at most ten requests in flight, and comments three seconds apart.
    // The plugin must not sleep on a rate limit or delay a write: the longer a write waits, the likelier a conflict.
    throttle: {
      id: `branch-lock-${++clientCount}`,
      write: new Bottleneck.Group({ minTime: 0 }),
      onRateLimit: () => false,
      onSecondaryRateLimit: () => false,
    },
  });
}
