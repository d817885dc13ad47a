// Reads commits out of one repository on this machine, and writes them into it.
import type { Operation } from "../../support/operation.js";
import { SECOND } from "../../support/time.js";
import type { Commit } from "../store.js";
import { failureError } from "./failures.js";
import { runGit } from "./program.js";

/** How many commits one `git log` reads by default. That spreads the cost of starting git, and keeps memory small. */
export const PAGE_SIZE = 1000;

/** A commit with its raw bytes, from which the same commit can be written into another repository. */
export interface WrittenCommit {
  commit: Commit;
  source: Buffer;
}

export class GitRepository {
  readonly gitDir: string;
  readonly #location: string;

  /** `location` names the repository in errors. For a temporary copy of a remote, it is the remote. */
  constructor(gitDir: string, location: string) {
    this.gitDir = gitDir;
    this.#location = location;
  }

  /** Runs a git command and returns its stdout. Throws if the command fails. */
  async run(args: string[], operation: Operation, input?: string | Buffer): Promise<Buffer> {
    const exit = await runGit(args, operation, { gitDir: this.gitDir, input });
    if (exit.status !== 0) throw failureError(exit, this.#location, operation.key);
    return exit.stdout;
  }

  /** The heads of the branches that match git's patterns, by name. */
  async heads(patterns: string[], operation: Operation): Promise<Map<string, Commit>> {
    const format =
      "--format=%(refname:lstrip=2) %(objectname) %(tree) %(committerdate:unix) %(parent)%0a%(contents)%00";
    const refs = patterns.map((pattern) => `refs/heads/${pattern}`);
    return new Map(parseCommits(await this.run(["for-each-ref", format, ...refs], operation)));
  }

  /** Up to `count` commits, from `from` backwards. Empty if the repository does not have `from`. */
  async commits(from: string, count: number, operation: Operation): Promise<Commit[]> {
    const format = "--format=- %H %T %ct %P%n%B%x00";
    const settings = ["--first-parent", "--ignore-missing", "--no-show-signature", "--no-notes", "--encoding=UTF-8"];
    const output = await this.run(["log", format, ...settings, `--max-count=${count}`, from, "--"], operation);
    return parseCommits(output).map(([, commit]) => commit);
  }

  rawCommit({ sha }: Commit, operation: Operation): Promise<Buffer> {
    return this.run(["cat-file", "commit", sha], operation);
  }

  async writeObject(type: "tree" | "commit", source: Buffer, operation: Operation): Promise<string> {
    return (await this.run(["hash-object", "-t", type, "-w", "--stdin"], operation, source)).toString().trim();
  }

  /**
   * Writes the commit object directly, so that no hook, signing key or index is involved. `person` is `name <address>`.
   */
  async writeCommit(
    parent: Commit | undefined,
    message: string,
    person: string,
    operation: Operation,
  ): Promise<WrittenCommit> {
    const tree = parent?.tree ?? (await this.writeObject("tree", Buffer.alloc(0), operation));
    const seconds = Math.floor(Date.now() / SECOND);
    const headers = [
      `tree ${tree}`,
      ...(parent ? [`parent ${parent.sha}`] : []),
      `author ${person} ${seconds} +0000`,
      `committer ${person} ${seconds} +0000`,
    ];
    const source = Buffer.from(`${headers.join("\n")}\n\n${message}\n`);
    const sha = await this.writeObject("commit", source, operation);
    return { commit: { sha, parent: parent?.sha, message, date: seconds * SECOND, tree }, source };
  }
}

function parseCommits(output: Buffer): [name: string, commit: Commit][] {
  return output
    .toString()
    .split("\0\n")
    .slice(0, -1)
    .map((entry) => {
      const lineEnd = entry.indexOf("\n");
      const [name = "", sha = "", tree = "", seconds, parent] = entry.slice(0, lineEnd).split(" ");
      const message = entry.slice(lineEnd + 1).trimEnd();
      return [name, { sha, parent: parent || undefined, message, date: Number(seconds) * SECOND, tree }];
    });
}
