// Caches the token from a caller's `token` function. Such a function renews a GitHub App's token, which lasts an hour.
import type { Operation } from "../support/operation.js";
import { MINUTE, monotonicNow, SECOND, unlessAborted } from "../support/time.js";
import { parseToken } from "./address.js";
import { NotSent } from "./failures.js";

/**
 * A write cannot be resent after a 401, so it asks for a token again if the cached one is older than this. A minute
 * lets the writes of one call share a token. Reads keep a token until it is refused, since ETags are tied to the token.
 */
const MAX_AGE_FOR_WRITE_MS = MINUTE;
/** How long the `token` function may take. This is enough for the request or two that create a token. */
const CALL_TIMEOUT_MS = 15 * SECOND;

export class RenewableToken {
  readonly #getToken: () => unknown;
  #cached: { token: string; at: number } | undefined;
  #pendingCall: Promise<unknown> | undefined;

  constructor(getToken: () => unknown) {
    this.#getToken = getToken;
  }

  /** The token for one request. */
  async get(isWrite: boolean, operation: Operation): Promise<string> {
    const cached = this.#cached;
    if (cached && !(isWrite && monotonicNow() - cached.at > MAX_AGE_FOR_WRITE_MS)) return cached.token;
    try {
      const token = await this.#callFunction(operation);
      this.#cached = { token, at: monotonicNow() };
      return token;
    } catch (error) {
      operation.signal?.throwIfAborted();
      // The function failed, but the cached token may still be valid.
      if (this.#cached) return this.#cached.token;
      throw error;
    }
  }

  /** Forgets a token that GitHub has refused with a 401. */
  discard(token: string): void {
    if (this.#cached?.token === token) this.#cached = undefined;
  }

  /**
   * Calls the `token` function, once for concurrent requests. Its error may contain a secret, so that is not passed on.
   */
  async #callFunction({ key, signal }: Operation): Promise<string> {
    const call = (this.#pendingCall ??= Promise.resolve().then(() => this.#getToken.call(undefined)));
    const timeout = new AbortController();
    const timer = setTimeout(() => timeout.abort(), CALL_TIMEOUT_MS);
    let given: unknown;
    try {
      given = await unlessAborted(unlessAborted(call, timeout.signal), signal);
    } catch (error) {
      const { status } = Object(error) as { status?: unknown };
      const what = timeout.signal.aborted
        ? "did not answer in time"
        : `threw${typeof status === "number" ? `, with status ${status}` : ""}. Its error is left out, since it may hold a secret: catch it there to see it`;
      throw new NotSent("PERMISSION_DENIED", `The "token" function ${what}.`, { key });
    } finally {
      clearTimeout(timer);
      if (this.#pendingCall === call) this.#pendingCall = undefined;
    }
    try {
      return parseToken(given);
    } catch {
      const what = typeof given === "string" ? "text that is not a token" : `a value of type ${typeof given}`;
      throw new NotSent("INVALID_INPUT", `The "token" function gave ${what}. It must give the token alone, as text.`, {
        key,
      });
    }
  }
}
