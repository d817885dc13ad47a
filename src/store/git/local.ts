// Branches in a repository on this machine, which the first write creates.
import { existsSync, readdirSync } from "node:fs";
import { mkdir, mkdtemp, rename, rm } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { LockError } from "../../support/errors.js";
import { persist, type Operation } from "../../support/operation.js";
import { messageOf } from "../../support/text.js";
import type { Commit } from "../store.js";
import type { Backend, Draft, SwapResult } from "./backend.js";
import { failureError } from "./failures.js";
import { runGit } from "./program.js";
import { GitRepository, PAGE_SIZE } from "./repository.js";

export class LocalBackend implements Backend {
  readonly location: string;
  readonly pauseScale = 0.25;
  /** A warning that the location may have been misread. It is logged on first use, since the constructor has no log. */
  readonly #warning: string | undefined;
  readonly #warned = new Set<string>();
  #repository: GitRepository | undefined;
  #isWriteExpected = false;

  constructor(path: string, warning: string | undefined) {
    this.location = path;
    this.#warning = warning;
  }

  async read(branch: string, operation: Operation): Promise<Commit | undefined> {
    return (await this.#matching([branch], operation)).get(branch);
  }

  heads(prefix: string, operation: Operation): Promise<Map<string, Commit>> {
    return this.#matching([`${prefix}*`, `${prefix}*/**`], operation);
  }

  async *log(
    branch: string,
    operation: Operation,
    { from, pageSize = PAGE_SIZE }: { from?: string; pageSize?: number } = {},
  ): AsyncGenerator<Commit> {
    let next = from ?? (await this.read(branch, operation))?.sha;
    while (next !== undefined) {
      const [repository, sha] = [this.#open(operation), next];
      const page = repository ? await persist(operation, () => repository.commits(sha, pageSize, operation)) : [];
      if (page.length === 0)
        throw new LockError("STORE_UNAVAILABLE", `${this.location} has no commit ${sha}.`, { key: operation.key });
      yield* page;
      next = page.at(-1)?.parent;
    }
  }

  async draft({ parent, message, person }: Draft, operation: Operation): Promise<Commit> {
    const repository = this.#open(operation) ?? (await this.#create(operation));
    return (await repository.writeCommit(parent, message, person, operation)).commit;
  }

  async swap(
    branch: string,
    from: Commit | undefined,
    to: Commit | undefined,
    operation: Operation,
  ): Promise<SwapResult> {
    const repository = this.#open(operation);
    if (!repository) return { outcome: "conflict" };
    const ref = `refs/heads/${branch}`;
    const args = ["update-ref", "--no-deref", ...(to ? [ref, to.sha] : ["-d", ref]), from?.sha ?? ""];
    const exit = await runGit(args, operation, { gitDir: repository.gitDir, locksRef: true });
    if (exit.status === 0) return { outcome: "landed" };
    if (exit.status !== undefined) return { outcome: "rejected", output: exit.stderr };
    return { outcome: "unclear", error: failureError(exit, this.location, operation.key) };
  }

  expectWrite(): void {
    this.#isWriteExpected = true;
  }

  async #matching(patterns: string[], operation: Operation): Promise<Map<string, Commit>> {
    const repository = this.#open(operation);
    if (repository) return persist(operation, () => repository.heads(patterns, operation));
    // A mistyped folder must not pass for a store with nothing locked. But every write begins with a read, and the
    // first write creates the store. So the warning waits one turn of the event loop, to see whether a write follows.
    setImmediate(() => {
      if (!this.#isWriteExpected)
        this.#warnOnce(`There is no lock store at ${this.location} yet, so nothing is locked there.`, operation);
    });
    return new Map();
  }

  /**
   * Undefined while the folder is missing or empty. Synchronous, so that reads of a missing store take no turn of the
   * event loop.
   */
  #open(operation: Operation): GitRepository | undefined {
    if (this.#repository) return this.#repository;
    if (this.#warning) this.#warnOnce(this.#warning, operation);
    const path = this.location;
    let entries: string[] = [];
    try {
      entries = readdirSync(path);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "ENOENT") throw this.#unusable(error, operation);
    }
    if (entries.length === 0) return undefined;
    const gitDir = entries.includes(".git") ? join(path, ".git") : path;
    if (basename(gitDir) === ".git") {
      const advice = `To share them, name a remote, such as "origin"`;
      this.#warnOnce(
        `The locks are in the checkout ${path}. Nothing is pushed, so no other clone sees them. ${advice}.`,
        operation,
      );
    }
    return (this.#repository = new GitRepository(gitDir, path));
  }

  /**
   * Creates the repository. Several processes may try at once, so each builds one in a temporary folder and renames it
   * into place. One rename wins, and the others use that repository.
   */
  async #create(operation: Operation): Promise<GitRepository> {
    const path = this.location;
    let scratch: string | undefined;
    try {
      await mkdir(dirname(path), { recursive: true });
      scratch = await mkdtemp(`${path}.new-`);
      const draft = new GitRepository(join(scratch, "repository"), path);
      await draft.run(["init", "--bare", "--quiet", "--template="], operation);
      await rename(draft.gitDir, path);
      operation.log.info(`Created a lock store at ${path}. Only callers that name this folder share its locks.`);
    } catch (error) {
      if (error instanceof LockError || operation.signal?.aborted) throw error;
      if (!existsSync(join(path, "HEAD"))) throw this.#unusable(error, operation);
    } finally {
      if (scratch !== undefined) await rm(scratch, { recursive: true, force: true, maxRetries: 3 });
    }
    return (this.#repository = new GitRepository(path, path));
  }

  #unusable(cause: unknown, { key }: Operation): LockError {
    const message = `Cannot keep locks at ${this.location}: ${messageOf(cause)}. Choose a writable folder.`;
    return new LockError("INVALID_INPUT", message, { key, cause });
  }

  #warnOnce(warning: string, { log }: Operation): void {
    if (!this.#warned.has(warning)) log.warn(warning);
    this.#warned.add(warning);
  }
}
