// Takes the place of the git program under the git store, which is otherwise the real one. See runner.ts.
import type { SwapResult } from "../../src/store/git/backend.js";
import { TransientError } from "../../src/support/errors.js";
import { persist } from "../../src/support/operation.js";
import { unlessAborted } from "../../src/support/time.js";
import type { StoredCommit } from "../helpers/repository.js";
import type { World } from "./world.js";

export const GIT_URL = "http://127.0.0.1:9/locks.git";

/** The store asks git only for the committer's name. */
export const runGit = async () => ({ stdout: "" });

const commitOf = (stored?: StoredCommit) => stored && { ...stored, date: Date.parse(stored.date) };

export class RemoteBackend {
  /** Whose the next one is. */
  static caller: { world: World; token: string };
  readonly #world = RemoteBackend.caller.world;
  readonly #token = RemoteBackend.caller.token;
  readonly location = GIT_URL;
  readonly pauseScale = 1;

  /** Once sent, a command arrives whatever becomes of its sender. */
  #send<T>(operation, serve: () => T) {
    operation.signal?.throwIfAborted();
    const { clock, network } = this.#world;
    const sender = clock.current;
    const reply = new Promise<T>((resolve) =>
      clock.after(network.latencyMs(), () => {
        const answer = serve();
        clock.after(network.latencyMs(), () => resolve(answer), sender);
      }),
    );
    return unlessAborted(reply, operation.signal);
  }

  #fetch<T>(operation, read: () => T) {
    return persist(operation, async () => {
      const answer = await this.#send(operation, () => !this.#world.drawFault({ token: this.#token }) && [read()]);
      if (!answer) throw new TransientError("The remote end hung up.", { key: operation.key });
      return answer[0];
    });
  }

  read(branch: string, operation) {
    return this.#fetch(operation, () => commitOf(this.#world.repo.heads.get(branch)));
  }

  heads(prefix: string, operation) {
    const heads = () => [...this.#world.repo.heads].filter(([branch]) => branch.startsWith(prefix));
    return this.#fetch(operation, () => new Map(heads().map(([branch, head]) => [branch, commitOf(head)])));
  }

  async *log(branch: string, operation, { from = undefined } = {}) {
    const { repo } = this.#world;
    yield* await this.#fetch(operation, () => repo.log(repo.commits.get(from) ?? repo.heads.get(branch)).map(commitOf));
  }

  async draft({ parent, message }) {
    this.#world.noteDraft(message);
    return commitOf(this.#world.repo.commit(message, parent?.sha));
  }

  swap(branch: string, from, to, operation) {
    const { repo, clock } = this.#world;
    const push = (): SwapResult => {
      if (repo.heads.get(branch)?.sha !== from?.sha)
        return this.#world.github.rareWords ? { outcome: "rejected", output: "declined" } : { outcome: "conflict" };
      repo.token = this.#token;
      repo.move(branch, to && repo.commits.get(to.sha));
      repo.token = undefined;
      return { outcome: "landed" };
    };
    return this.#send(operation, (): SwapResult => {
      const fault = this.#world.drawFault({ token: this.#token, isWrite: true });
      if (!fault) return push();
      if (fault.lands === undefined) return { outcome: "rejected", output: "failed to lock" };
      if (fault.lands === true) push();
      else if (fault.lands) clock.after(fault.lands, push);
      return { outcome: "unclear", error: new TransientError("The remote end hung up.", { key: operation.key }) };
    });
  }
}
