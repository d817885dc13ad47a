import { hasCode, LockError, TransientError } from "../../support/errors.js";
import { persist, type Operation } from "../../support/operation.js";
import { messageOf } from "../../support/text.js";
import { monotonicNow, SECOND, sleep, type StoreTime } from "../../support/time.js";
import { exactly, unlimited, type Appended, type Budget, type Commit, type Store } from "../store.js";
import type { Backend, SwapResult } from "./backend.js";
import { rejectionError } from "./failures.js";
import { LocalBackend } from "./local.js";
import { parseLocation } from "./location.js";
import { runGit } from "./program.js";
import { RemoteBackend } from "./remote.js";

/**
 * The pauses before a rejected push is retried. A brief server fault looks just like a rule's rejection, so a rejection
 * counts as permanent only after these retries. They are short, so that a real rule is reported in seconds.
 */
const REJECTION_BACKOFF_MS = [SECOND / 4, SECOND];
const DEFAULT_COMMITTER = "branch-lock <branch-lock@localhost>";

/**
 * Keeps locks in any git repository, through the git program. No work tree or index is touched.
 * There is no server clock, so a `ttl` is only as good as the clocks of the machines that share the key.
 *
 * @param location A remote's URL, the name of one of this checkout's remotes, or a local path. The first write
 * makes a missing or empty folder a bare repository.
 * @group Keep locks outside GitHub
 */
export function gitStore(location: string): Store {
  const place = parseLocation(location);
  return new GitStore("url" in place ? new RemoteBackend(place.url) : new LocalBackend(place.path, place.warning));
}

class GitStore implements Store {
  readonly location: string;
  readonly lagMs = 0;
  readonly budget: Budget;
  readonly #backend: Backend;
  #committer: string | undefined;

  constructor(backend: Backend) {
    this.#backend = backend;
    this.location = backend.location;
    this.budget = unlimited(backend.pauseScale);
  }

  now(): StoreTime {
    return exactly(Date.now());
  }

  read(branch: string, operation: Operation): Promise<Commit | undefined> {
    return this.#backend.read(branch, operation);
  }

  async isHead(branch: string, head: Commit | undefined, operation: Operation): Promise<boolean> {
    return (await this.read(branch, operation))?.sha === head?.sha;
  }

  log(branch: string, operation: Operation, options?: { from?: string; pageSize?: number }): AsyncIterable<Commit> {
    return this.#backend.log(branch, operation, options);
  }

  async *list(prefix: string, operation: Operation): AsyncGenerator<{ branch: string; head: Commit }> {
    for (const [branch, head] of await this.#backend.heads(prefix, operation)) yield { branch, head };
  }

  async append(branch: string, parent: Commit | undefined, message: string, operation: Operation): Promise<Appended> {
    this.#backend.expectWrite?.();
    let commit: Commit | undefined;
    try {
      const person = (this.#committer ??= await configuredCommitter(operation));
      commit = await this.#backend.draft({ branch, parent, message, person }, operation);
      if (!commit) return { outcome: "conflict" };
      const swapped = await this.#swap(branch, parent, commit, operation);
      return swapped.outcome === "landed" ? { outcome: "landed", commit } : swapped;
    } catch (error) {
      if (commit) return { outcome: "unclear", error };
      const details = { key: operation.key, cause: error };
      return {
        outcome: "refused",
        error: error instanceof LockError ? error : new TransientError(messageOf(error), details),
      };
    }
  }

  remove(branch: string, head: Commit, operation: Operation): Promise<boolean> {
    return persist(operation, async () => {
      const swapped = await this.#swap(branch, head, undefined, operation);
      if ("error" in swapped) throw swapped.error;
      return swapped.outcome === "landed";
    });
  }

  /**
   * A compare-and-swap that also finds out why it was rejected. If the head has moved, it lost a race, whatever the
   * server's message says.
   */
  async #swap(
    branch: string,
    from: Commit | undefined,
    to: Commit | undefined,
    operation: Operation,
  ): Promise<Exclude<SwapResult, { outcome: "rejected" }>> {
    const change = !to ? "delete" : from ? "update" : "create";
    for (let attempt = 0; ; attempt++) {
      const swapped = await this.#backend.swap(branch, from, to, operation);
      if (swapped.outcome !== "rejected") return swapped;
      if (!(await this.isHead(branch, from, operation))) return { outcome: "conflict" };
      const error = rejectionError(swapped.output, change, branch, this.location, operation.key);
      const pauseMs = REJECTION_BACKOFF_MS[attempt];
      const isOutOfTime = monotonicNow() > (operation.deadline ?? Infinity);
      if (!hasCode(error, "PERMISSION_DENIED") || pauseMs === undefined || isOutOfTime)
        return { outcome: "refused", error };
      await sleep(pauseMs, operation.signal);
    }
  }
}

/**
 * The committer that git is configured with in the working folder, or else a default. Servers often accept only known
 * committers.
 */
async function configuredCommitter(operation: Operation): Promise<string> {
  const { stdout } = await runGit(["-c", "user.useConfigOnly=true", "var", "GIT_COMMITTER_IDENT"], operation, {});
  return /^.+ <.+>/.exec(stdout.toString())?.[0] ?? DEFAULT_COMMITTER;
}
