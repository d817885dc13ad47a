// Finding the store and the token from flags, the environment, the checkout and gh.
import { variable } from "../../ci/context.js";
import type { ConnectionOptions } from "../../engine/connect.js";
import { parseBaseUrl, webUrlOf, parseRepository } from "../../github/address.js";
import { gitStore } from "../../store/git/store.js";
import { LockError, naming } from "../../support/errors.js";
import { outputOf } from "../../support/program.js";

export interface ConnectionFlags {
  repo?: string;
  git?: string;
  apiUrl?: string;
  keyPrefix?: string;
  writeApi?: ConnectionOptions["writeApi"];
}

/**
 * `keepsLocks` is false for a command that only asks GitHub about runs or deployments. Such a command ignores
 * BRANCH_LOCK_REPO and BRANCH_LOCK_GIT.
 */
export function discover(
  { apiUrl, keyPrefix, writeApi, ...flags }: ConnectionFlags,
  keepsLocks = true,
): ConnectionOptions {
  const { repo, git } = namedStore(flags, keepsLocks);
  const common = { baseUrl: apiUrl, keyPrefix, writeApi };
  if (git !== undefined) return { ...common, store: gitStore(git) };

  if (flags.repo !== undefined) naming("--repo", () => parseRepository(flags.repo));
  if (apiUrl !== undefined) naming("--api-url", () => parseBaseUrl(apiUrl));

  // The checkout's remote names the repository, but never the API's address, so it cannot send the token elsewhere.
  // `connect` refuses a remote on another host.
  const repository = repo ?? variable("GITHUB_REPOSITORY") ?? remoteUrl();
  if (repository === undefined) {
    throw new LockError(
      "INVALID_INPUT",
      "No store is named, and this is no checkout with a GitHub remote. Pass --repo OWNER/NAME or --git PATH.",
    );
  }
  const { hostname } = new URL(
    webUrlOf(parseBaseUrl(apiUrl ?? variable("GITHUB_API_URL") ?? "https://api.github.com")),
  );
  const token =
    variable("GITHUB_TOKEN") ?? variable("GH_TOKEN") ?? outputOf("gh", "auth", "token", "--hostname", hostname);
  if (token === undefined) {
    throw new LockError(
      "INVALID_INPUT",
      `There is no token for ${hostname}. Set GITHUB_TOKEN or GH_TOKEN, or run "gh auth login".`,
    );
  }
  return { ...common, repository, token };
}

/**
 * The store that the flags name, or else the variables. An empty value is refused, because falling back to the default
 * would take the lock in a different store.
 */
function namedStore({ repo, git }: ConnectionFlags, keepsLocks: boolean): Pick<ConnectionFlags, "repo" | "git"> {
  if (repo !== undefined && git !== undefined)
    throw new LockError("INVALID_INPUT", "--repo and --git each name a store. Give one.");
  if (repo?.trim() === "") throw new LockError("INVALID_INPUT", "--repo is empty. Give it as OWNER/NAME.");
  if (repo !== undefined || git !== undefined || !keepsLocks) return { repo, git };

  const named = { repo: variable("BRANCH_LOCK_REPO"), git: variable("BRANCH_LOCK_GIT") };
  if (named.repo && named.git)
    throw new LockError("INVALID_INPUT", "BRANCH_LOCK_REPO and BRANCH_LOCK_GIT each name a store. Set one.");
  const empty =
    !named.repo && !named.git && ["BRANCH_LOCK_REPO", "BRANCH_LOCK_GIT"].find((name) => name in process.env);
  if (empty) throw new LockError("INVALID_INPUT", `The variable ${empty} is empty. Name a store in it, or unset it.`);
  return named;
}

/** The URL of `origin`, or of the only remote. A local path is no GitHub repository, whatever it looks like. */
function remoteUrl(): string | undefined {
  const remotes = outputOf("git", "remote")?.split("\n") ?? [];
  const name = remotes.length === 1 ? remotes[0] : remotes.find((remote) => remote === "origin");
  const url = name && outputOf("git", "remote", "get-url", "--", name);
  return url && /^[a-z+]+:\/\/[^/]|^[^/]+@[^/]+:/i.test(url) ? url : undefined;
}
