// Makes a connection from the caller's options and the environment: a store, the caller's identity, and a log.
import * as v from "valibot";
import type { RunContext } from "../ci/caller.js";
import { readCaller, variable } from "../ci/context.js";
import { defaultLogger } from "../ci/logger.js";
import { savedState } from "../ci/saved-state.js";
import { parseBaseUrl, parseRepository, parseToken, webUrlOf } from "../github/address.js";
import { GitHubClient, type OctokitSource, type Requester } from "../github/client.js";
import { proxyFor } from "../github/proxy.js";
import { RenewableToken } from "../github/token.js";
import { branchNameProblem } from "../store/branch-name.js";
import { GitHubStore } from "../store/github/store.js";
import type { Store } from "../store/store.js";
import { LockError, wordedError } from "../support/errors.js";
import * as input from "../support/input.js";
import { safeLog, type Log, type Logger } from "../support/logger.js";
import type { Wording } from "../support/wording.js";
import type { Connection } from "./commit/connection.js";
import { Liveness } from "./commit/liveness.js";
import { notifierFor } from "./notices/words.js";
import { checkUnknownOptions } from "./unknown-options.js";

/** Where the locks are, and who is calling. In GitHub Actions every option has a default. */
export interface ConnectionOptions {
  /**
   * Needs `contents: write`, and `actions: read` to see that a holder's job is over. The default is `GITHUB_TOKEN`,
   * then `GH_TOKEN`.
   *
   * A function serves for a token that expires. It is called before the first request, before a write if its last
   * answer is over a minute old, and after a 401.
   */
  token?: string | (() => string | Promise<string>);
  /** Your own client in place of a token: github-script's `github`, or any Octokit, with or without plugins. */
  octokit?: { request: object };
  /** `owner/name` or its URL. The default is `GITHUB_REPOSITORY`. */
  repository?: string;
  /** Such as `https://github.example.com/api/v3`. The default is `GITHUB_API_URL`, then github.com's. */
  baseUrl?: string;
  /**
   * `"graphql"` commits and swaps in one request, and falls back to REST by itself. `"rest"` takes two.
   * @defaultValue `"graphql"`
   */
  writeApi?: "graphql" | "rest";
  /** Keeps the locks somewhere other than GitHub: {@link gitStore} or {@link memoryStore}. */
  store?: Store;
  /**
   * A lock's branch is this and the key. A recipe's branch has no prefix unless one is given.
   * @defaultValue `"lock__"`
   */
  keyPrefix?: string;
  /** The default writes to stderr. */
  logger?: Logger;
  context?: RunContext;
}

/** @internal */
export const KEY_PREFIX = "lock__";

const withMethod = <T>(expected: string, method: string): v.GenericSchema<unknown, T> =>
  input.kind(expected, (value) =>
    typeof (value as Record<string, unknown> | null)?.[method] === "function" ? (value as T) : undefined,
  );

// This schema is not strict, since one object may serve both `createLocks` and a recipe with options of its own.
const Options = v.object({
  token: v.optional(v.unknown()),
  octokit: v.optional(withMethod<Requester>("an Octokit", "request")),
  repository: v.optional(v.unknown()),
  baseUrl: v.optional(v.unknown()),
  writeApi: v.optional(input.oneOf("graphql", "rest"), "graphql"),
  store: v.optional(withMethod<Store>("a store from gitStore() or memoryStore()", "append")),
  keyPrefix: v.optional(
    input.kind("text that can begin a branch name", (value) =>
      typeof value === "string" && !branchNameProblem(`${value.trim()}x`) ? value.trim() : undefined,
    ),
  ),
  logger: v.optional(
    input.kind("an object with info and warn", (value) =>
      typeof value === "object" && value ? (value as Logger) : undefined,
    ),
  ),
  context: v.optional(v.unknown()),
});

/**
 * `otherOptions` names the options that `given` may have for other readers, and that are no mistake.
 * @internal
 */
export function connect(given: ConnectionOptions = {}, otherOptions: string[] = []): Connection {
  const options = input.parseInput(Options, given, "The options");
  const { octokit } = options;
  const baseUrl = parseBaseUrl(
    octokit?.request.endpoint?.DEFAULTS?.baseUrl ??
      (options.baseUrl || variable("GITHUB_API_URL")) ??
      "https://api.github.com",
  );
  const serverUrl = variable("GITHUB_SERVER_URL") ?? webUrlOf(baseUrl);
  const named = options.repository || variable("GITHUB_REPOSITORY");
  const repository = named === undefined ? undefined : repositoryOn(named, serverUrl, baseUrl);
  const caller = readCaller(options.context, serverUrl, repository);
  const logger = options.logger ?? defaultLogger();
  const log = safeLog(logger);
  for (const warning of caller.warnings) log.warn(warning);
  const source = sourceOf(octokit, options.token || (variable("GITHUB_TOKEN") ?? variable("GH_TOKEN")), baseUrl, log);
  const home =
    repository ??
    caller.run?.repository ??
    (given.context?.repository ? parseRepository(given.context.repository).name : undefined);
  const client = source && home !== undefined ? new GitHubClient(home, source) : undefined;

  // In `{ ...context.repo, repository }`, the stray `owner` and `repo` name the run's own repository. That is no
  // mistake.
  const own = options.repository ? (caller.run?.repository ?? variable("GITHUB_REPOSITORY")) : undefined;
  const repositories = options.store ? undefined : [home, own].filter((name) => name !== undefined);
  checkUnknownOptions(
    given,
    [...Object.keys(Options.entries), ...otherOptions],
    { repositories, baseUrl, keyPrefix: options.keyPrefix ?? KEY_PREFIX },
    log,
  );
  if (options.repository === "" && home !== undefined && !options.store)
    log.warn(`The option "repository" is empty, so the locks are kept in ${home}.`);

  const github = (): GitHubClient => {
    if (client) return client;
    const problem = source
      ? 'No repository is named. Pass "repository" as "owner/name", or set GITHUB_REPOSITORY.'
      : 'There is no GitHub token. Pass "token" or "octokit", or set GITHUB_TOKEN, which Actions does not do by itself.';
    throw new LockError("INVALID_INPUT", problem);
  };
  return {
    store: options.store ?? new GitHubStore(github(), options.writeApi),
    caller,
    // Forgejo and Gitea have their API under this path.
    hasVisibleRuns: !/\/api\/v1\/*$/.test(variable("GITHUB_API_URL") ?? ""),
    liveness: new Liveness(client),
    journal: savedState(),
    log,
    notify: notifierFor(logger),
    keyPrefix: options.keyPrefix,
    github,
  };
}

/**
 * Parses a repository's name or URL. The token always goes to the API address, so a URL's host has to agree with that.
 */
function repositoryOn(named: unknown, serverUrl: string, baseUrl: string): string {
  // An API address that is not an enterprise's is github.com's, or a proxy for it.
  const servers = [serverUrl, webUrlOf(baseUrl), /\/api\/v3$|\.ghe\.com$/.test(baseUrl) ? "" : "https://github.com"];
  const { name, host } = parseRepository(named);
  if (host === undefined || servers.some((server) => URL.canParse(server) && new URL(server).hostname === host))
    return name;
  const wording: Wording = (words) =>
    `The repository ${name} is on ${host}, which is not the configured GitHub.${words.advice("baseUrl", (option) => `Give its API address as ${option}, or use ${words.subject("store", "the git store")}.`)}`;
  throw wordedError("INVALID_INPUT", wording, { option: "repository" });
}

function sourceOf(
  octokit: Requester | undefined,
  token: unknown,
  baseUrl: string,
  log: Log,
): OctokitSource | undefined {
  if (octokit) return { load: () => Promise.resolve(octokit), isOwn: false };
  if (token === undefined) return undefined;
  const renewable = typeof token === "function" ? new RenewableToken(token as () => unknown) : undefined;
  const auth = renewable ? undefined : parseToken(token);
  const load = async (): Promise<Requester> => {
    const proxy = proxyFor(baseUrl, log);
    const fetch = proxy && (await import("../github/tunnel.js")).fetchThrough(proxy, baseUrl);
    return (await import("../github/octokit.js")).createOctokit(auth, baseUrl, fetch);
  };
  return { load, isOwn: true, token: renewable };
}
