import * as v from "valibot";
import { TransientError } from "../support/errors.js";
import { setRecent } from "../support/objects.js";
import { isRateLimit, persist, RetryWindow, type Operation } from "../support/operation.js";
import { clamp, monotonicNow, onAbort, SECOND, unlessAborted } from "../support/time.js";
import { RateLimits } from "./budget.js";
import { dateOf, failureOf, isRefusal, unavailable, type Purpose, type Reply } from "./failures.js";
import { ServerClock } from "./server-clock.js";
import type { RenewableToken } from "./token.js";
import { unreachable } from "./unreachable.js";

/** GitHub itself gives up on a request after ten seconds. The rest is for the network. */
const REQUEST_TIMEOUT_MS = 15 * SECOND;
/** A request that begins just before its call's deadline still gets this long. */
const SHORTEST_TIMEOUT_MS = 2 * SECOND;
/** Bounds the replies that are kept with their ETags. It covers a full line's jobs. */
const REMEMBERED_REPLIES = 500;

/** All that is used of an Octokit, so that any version and any set of plugins will do. */
export interface Requester {
  request: ((route: string, parameters: Record<string, unknown>) => Promise<Reply>) & {
    endpoint?: { DEFAULTS?: { baseUrl?: string; request?: { fetch?: typeof fetch; agent?: unknown } } };
  };
}

/** An Octokit that is loaded on first use. Only the library's own Octokit has a retry plugin that is safe to use. */
export interface OctokitSource {
  load(): Promise<Requester>;
  isOwn: boolean;
  /** The token, where the Octokit has none of its own. */
  token?: RenewableToken | undefined;
}

export interface Request<T> {
  /** Such as `GET /repos/{owner}/{repo}/commits/{ref}`. The owner and repo are filled in. */
  route: string;
  parameters?: Record<string, unknown>;
  reply: v.GenericSchema<unknown, T>;
  /** What the token needs for it, such as `contents: write`. */
  permission: string;
  /** What a 404 is about, such as `run 12`, where that is not the repository. */
  subject?: string;
  /** Another repository than the client's own. */
  repository?: string;
  /** Asks with the ETag of the last reply. An unchanged answer uses no rate limit. */
  conditional?: boolean;
}

const GRAPHQL = "POST /graphql";

export function graphql<T>(
  query: string,
  variables: Record<string, unknown>,
  data: v.GenericSchema<unknown, T>,
  permission: string,
): Request<T> {
  const reply = v.pipe(
    v.object({ data }),
    v.transform((body) => body.data),
  );
  return { route: GRAPHQL, parameters: { query, variables }, reply, permission };
}

export interface Page<T> {
  nodes: T[];
  pageInfo: { hasNextPage: boolean; endCursor: string | null };
}

/** The reply to a query for one connection of a repository, which the query names `page`. */
export function pageOf<T>(node: v.GenericSchema<unknown, T>): v.GenericSchema<unknown, Page<T>> {
  const pageInfo = v.object({ hasNextPage: v.boolean(), endCursor: v.nullable(v.string()) });
  return v.pipe(
    v.object({ repository: v.object({ page: v.object({ nodes: v.array(node), pageInfo }) }) }),
    v.transform(({ repository }) => repository.page),
  );
}

const ErrorWithReply = v.object({ response: v.object({ status: v.number(), headers: v.looseObject({}) }) });

/** Requests to one repository: each with a timeout, a checked reply and a translated error. */
export class GitHubClient {
  readonly clock = new ServerClock();
  readonly budget = new RateLimits();
  readonly repository: string;
  readonly #source: OctokitSource;
  readonly #remembered = new Map<string, { etag: string; value: unknown }>();
  #octokit: Promise<Requester> | undefined;

  constructor(repository: string, source: OctokitSource) {
    this.repository = repository;
    this.#source = source;
  }

  /** For a request that is safe to repeat: it is tried again through outages and rate limits. */
  fetch<T>(request: Request<T>, operation: Operation): Promise<T> {
    return persist(operation, () => this.ask(request, operation));
  }

  /** One try of {@link fetch}. */
  ask<T>(request: Request<T>, operation: Operation): Promise<T> {
    return this.#authorized(request, operation, "repeatable");
  }

  /**
   * Sends a write exactly once. A read is sent again only with a fresh token. The caller has to find out what a failure
   * means.
   */
  send<T>(request: Request<T>, operation: Operation): Promise<T> {
    return this.#authorized(request, operation, "once");
  }

  /** As {@link send}, but it waits out a rate limit. A write that a limit has refused has certainly not landed. */
  async sendPastLimits<T>(request: Request<T>, operation: Operation): Promise<T> {
    for (const window = new RetryWindow(operation); ;) {
      try {
        return await this.send(request, operation);
      } catch (error) {
        if (!isRateLimit(error)) throw error;
        await window.waitOut(error);
      }
    }
  }

  /** The items of a REST list. A page is fetched only when its first item is asked for. */
  async *pages<T>(request: Request<T[]>, operation: Operation, pageSize = 100): AsyncGenerator<T> {
    for (let page = 1; ; page++) {
      const parameters = { ...request.parameters, per_page: pageSize, page };
      const items = await this.fetch({ ...request, parameters }, operation);
      yield* items;
      if (items.length !== pageSize) return;
    }
  }

  /** The pages of a GraphQL connection. `requestAfter` builds the request for the page after a cursor. */
  async *cursorPages<T>(
    requestAfter: (cursor: string | null) => Request<Page<T>>,
    operation: Operation,
  ): AsyncGenerator<T[]> {
    let cursor: string | null = null;
    do {
      const { nodes, pageInfo }: Page<T> = await this.fetch(requestAfter(cursor), operation);
      yield nodes;
      cursor = pageInfo.hasNextPage ? pageInfo.endCursor : null;
    } while (cursor !== null);
  }

  /**
   * Adds the token. After a 401, a token function is asked for a fresh token, and a request that is safe to repeat is
   * sent again.
   */
  async #authorized<T>(request: Request<T>, operation: Operation, how: "once" | "repeatable"): Promise<T> {
    const { token: renewable, isOwn } = this.#source;
    const settings = how === "repeatable" && isOwn ? {} : { retries: 0 };
    if (!renewable) return this.#exchange(request, operation, settings);

    const isWrite = how === "once" && !request.route.startsWith("GET ");
    const token = await renewable.get(isWrite, operation);
    try {
      return await this.#exchange(request, operation, settings, token);
    } catch (error) {
      if (!isRefusal(error, 401)) throw error;
      renewable.discard(token);
      const fresh = await renewable.get(isWrite, operation);
      if (fresh === token) throw error;
      if (!isWrite) return this.#exchange(request, operation, settings, fresh);
      const message = "The token had expired when a write was sent. There is a fresh one, so try again.";
      throw new TransientError(message, { key: operation.key, cause: error });
    }
  }

  async #exchange<T>(
    request: Request<T>,
    operation: Operation,
    settings: { retries?: number },
    token?: string,
  ): Promise<T> {
    const repository = request.repository ?? this.repository;
    const purpose: Purpose = {
      key: operation.key,
      repository,
      permission: request.permission,
      subject: request.subject,
    };
    const name = request.conditional ? JSON.stringify([request.route, repository, request.parameters]) : "";
    const remembered = this.#remembered.get(name);
    const octokit = await (this.#octokit ??= this.#source.load());
    const [owner, repo] = repository.split("/");
    const parameters = {
      ...(request.route === GRAPHQL ? graphqlBase(octokit) : { owner, repo }),
      ...request.parameters,
      headers: {
        ...(remembered && { "if-none-match": remembered.etag }),
        ...(token && { authorization: `token ${token}` }),
      },
    };

    const sentAt = monotonicNow();
    let reply: Reply;
    let cause: unknown;
    try {
      reply = await withTimeout(operation, (signal) =>
        octokit.request(request.route, {
          ...parameters,
          request: { ...settings, ...(remembered && quietFetch(octokit)), signal },
        }),
      );
    } catch (error) {
      operation.signal?.throwIfAborted();
      if (!v.is(ErrorWithReply, error)) throw unreachable(error, purpose);
      cause = error;
      reply = error.response as Reply;
    }

    // A gateway's clock is not GitHub's.
    if (reply.status < 500) this.clock.observe(dateOf(reply.headers), sentAt);
    const failure = failureOf(reply, purpose, cause);
    this.budget.observe(reply.headers, isRateLimit(failure));
    if ((reply.status === 304 || reply.status === 204) && remembered) return remembered.value as T;
    if (failure) throw failure;
    const parsed = v.safeParse(request.reply, reply.data);
    if (!parsed.success) throw unavailable("its reply was cut off or malformed", purpose);
    if (request.conditional && reply.headers.etag) {
      setRecent(this.#remembered, name, { etag: String(reply.headers.etag), value: parsed.output }, REMEMBERED_REPLIES);
    }
    return parsed.output;
  }
}

/** Enterprise Server has REST under `/api/v3` and GraphQL under `/api`. */
function graphqlBase(octokit: Requester): { baseUrl?: string } {
  const baseUrl = octokit.request.endpoint?.DEFAULTS?.baseUrl ?? "";
  return /\/api\/v3\/?$/.test(baseUrl) ? { baseUrl: baseUrl.replace(/\/v3\/?$/, "") } : {};
}

/**
 * Hands Octokit a 304 as a 204. To Octokit a 304 is an error, which a plugin logs, and which
 * github-script v7's version takes for a broken reply if it has a content type.
 */
function quietFetch(octokit: Requester): { fetch?: typeof fetch } {
  const { fetch: own, agent } = octokit.request.endpoint?.DEFAULTS?.request ?? {};
  // An old Octokit reaches its proxy through an agent, which only its built-in fetch obeys.
  if (!own && agent) return {};
  return {
    async fetch(...args) {
      const response = await (own ?? fetch)(...args);
      return response.status === 304 ? new Response(null, { status: 204, headers: [...response.headers] }) : response;
    },
  };
}

function timeoutFor({ deadline = Infinity, isCleanup }: Operation): number {
  const leftMs = deadline - monotonicNow();
  // The requests of a clean-up share the time past its deadline. Otherwise a cancelled step could be killed first.
  const shortestMs = isCleanup ? clamp(leftMs + SHORTEST_TIMEOUT_MS, 0, SHORTEST_TIMEOUT_MS) : SHORTEST_TIMEOUT_MS;
  return clamp(leftMs, shortestMs, REQUEST_TIMEOUT_MS);
}

/** Returns in time even if a plugin of the caller's client is asleep and ignores the signal. */
async function withTimeout<T>(operation: Operation, send: (signal: AbortSignal) => Promise<T>): Promise<T> {
  operation.signal?.throwIfAborted();
  const controller = new AbortController();
  // Octokit's retry plugin stops only for an error of this name.
  const stop = (): void => controller.abort(new DOMException("no reply came in time", "AbortError"));
  const timer = setTimeout(stop, timeoutFor(operation));
  const stopListening = onAbort(operation.signal, stop);
  try {
    return await unlessAborted(send(controller.signal), controller.signal);
  } finally {
    clearTimeout(timer);
    stopListening();
  }
}
