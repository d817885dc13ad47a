// A stand-in for GitHub, with a request log and faults. http.ts and in-process.ts carry requests to it.
import { createHash } from "node:crypto";
import { OPERATIONS, Refused, ROUTES } from "./github-api.js";
import type { RateLimits } from "./rate-limits.js";
import { Repository } from "./repository.js";

export const READ_ONLY = "read-only-token";

export interface Request {
  method: string;
  /** As in the OpenAPI description, or `/graphql`. */
  route: string;
  repository?: string;
  parameters: string[];
  query: Record<string, string>;
  body;
  token?: string;
  etag?: string;
  isWrite: boolean;
  movesBranch: boolean;
  status?: number;
  wasLimited?: boolean;
}

export interface Reply {
  status: number;
  headers?: Record<string, string>;
  body?: unknown;
}

/** What goes wrong with one request. */
export interface Fault {
  /** In place of the true reply. `"drop"` closes the connection, `"cut"` ends a 200 early, `"hang"` never answers. */
  reply?: Reply | "drop" | "cut" | "hang";
  /** Whether the request takes effect all the same, or after how many milliseconds it does. */
  lands?: boolean | number;
}

export const BAD_GATEWAY = { status: 502, body: { message: "Server Error" } };
export const secondaryLimit = (seconds: number) => ({
  status: 403,
  headers: { "retry-after": String(seconds) },
  body: { message: "You have exceeded a secondary rate limit." },
});

const PATTERNS = Object.keys(ROUTES).map((name) => {
  const [method, route] = name.split(" ");
  return { method, route, pattern: new RegExp(`^${route.replace(/\{\w+\}/g, "([^/]+)")}$`) };
});

export class GitHub {
  repositories = new Map<string, Repository>();
  requests: Request[] = [];
  fault: (request: Request) => Fault | undefined | void = () => undefined;
  limits: RateLimits | undefined;
  lagMs: number | (() => number) = 0;
  clockOffsetMs = 0;
  rareWords = false;
  hasGraphql = true;
  /** Those that get a 401. */
  deadTokens = new Set(["bad-token"]);
  repo: Repository;

  constructor(readonly trueTime = () => Date.now()) {
    this.repo = this.add("acme/shop");
  }

  now = () => this.trueTime() + this.clockOffsetMs;

  add(name: string) {
    return this.repositories.set(name, new Repository(name, this.now)).get(name);
  }

  /** Applies `fault` to the next `times` requests that match. */
  failNext(matches: (request: Request) => unknown, fault: Fault, times = 1) {
    this.fault = (request) => (matches(request) && times-- > 0 ? fault : undefined);
  }

  get billed() {
    return this.requests.filter(({ status }) => status !== 304);
  }

  get writes() {
    return this.requests.filter(({ isWrite }) => isWrite);
  }

  /** Reads a request, and logs it. */
  receive(method: string, url: string, headers: Record<string, string | undefined>, body): Request {
    const [path, search] = url.split("?");
    const [, repository, rest] = /^(?:\/api\/v3)?\/repos\/([^/]+\/[^/]+)(.*)$/.exec(path) ?? [];
    const isGraphql = /^(\/api)?\/graphql$/.test(path);
    const match = PATTERNS.find((each) => each.method === method && each.pattern.test(rest));
    if (!match && !isGraphql) throw new Error(`The stand-in has no route ${method} ${path}`);
    const isWrite = isGraphql ? body.query.startsWith("mutation") : method !== "GET";
    const { input, owner, repo, name = repo } = body?.variables ?? {};
    const request = {
      method,
      route: isGraphql ? "/graphql" : match.route,
      repository: repository ?? input?.repositoryId ?? input?.branch.repositoryNameWithOwner ?? `${owner}/${name}`,
      parameters: isGraphql ? [] : match.pattern.exec(rest).slice(1).map(decodeURIComponent),
      query: search ? Object.fromEntries(new URLSearchParams(search)) : {},
      body,
      token: headers.authorization?.split(" ")[1],
      etag: headers["if-none-match"],
      isWrite,
      movesBranch: isWrite && (isGraphql || match.route.startsWith("/git/refs")),
    };
    this.requests.push(request);
    return request;
  }

  /** Serves a request, through any fault. `later` schedules a write that lands late. */
  serve(request: Request, later: (ms: number, land: () => void) => void): Reply | "drop" | "cut" | "hang" {
    const { reply: instead, lands = instead === undefined } = this.fault(request) || {};
    if (typeof lands === "number") later(lands, () => this.#answer(request));
    const answer = lands === true ? this.#answer(request) : undefined;
    const reply = instead ?? answer;
    if (typeof reply === "string") return reply;
    request.status = reply.status;
    return { ...reply, headers: { date: new Date(this.now()).toUTCString(), ...reply.headers } };
  }

  #answer(request: Request): Reply {
    const api = request.route === "/graphql" ? "graphql" : "rest";
    if (!request.token || this.deadTokens.has(request.token))
      return { status: 401, body: { message: "Bad credentials" } };
    if (api === "graphql" && !this.hasGraphql) return { status: 404, body: { message: "Not Found" } };
    const refusal = this.limits?.admit(api, request.isWrite, this.now());
    request.wasLimited = refusal !== undefined;
    if (refusal) return refusal;
    const reply = this.#route(request, api);
    if (reply.status !== 304) this.limits?.bill(api);
    return this.limits ? { ...reply, headers: { ...reply.headers, ...this.limits.headers(api) } } : reply;
  }

  #route(request: Request, api: "rest" | "graphql"): Reply {
    const { method, route, query, body, token, isWrite } = request;
    const repo = this.repositories.get(request.repository);
    try {
      if (!repo) throw new Refused(404, "Not Found", "NOT_FOUND");
      if (isWrite && token === READ_ONLY) throw new Refused(403, "Resource not accessible by integration", "FORBIDDEN");
      if (repo.heads.size === 0 && /^\/(git|commits)/.test(route)) throw new Refused(409, "Git Repository is empty.");
      repo.token = token;
      const call = {
        repo,
        query,
        body,
        rareWords: this.rareWords,
        lagMs: typeof this.lagMs === "number" ? this.lagMs : this.lagMs(),
      };
      if (api === "graphql") {
        const name = Object.keys(OPERATIONS).find((field) => body.query.includes(` ${field}(`));
        return { status: 200, body: { data: OPERATIONS[name](call, body.variables) } };
      }
      const content = ROUTES[`${method} ${route}`](call, ...request.parameters);
      if (method !== "GET") return { status: { POST: 201, DELETE: 204 }[method] ?? 200, body: content };
      const isCommits = route === "/commits" || route === "/commits/{ref}";
      const etag = `W/"${isCommits ? [content].flat()[0].sha : createHash("sha1").update(JSON.stringify(content)).digest("hex")}"`;
      return request.etag === etag ? { status: 304 } : { status: 200, headers: { etag }, body: content };
    } catch (error) {
      if (!(error instanceof Refused)) throw error;
      const { status, message, type } = error;
      return api === "graphql"
        ? { status: 200, body: { data: null, errors: [{ type, message }] } }
        : { status, body: { message } };
    } finally {
      if (repo) repo.token = undefined;
    }
  }
}
