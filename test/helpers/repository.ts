// One repository of the GitHub stand-in.
import { createHash } from "node:crypto";

export const EMPTY_TREE = "4b825dc642cb6eb9a060e54bf8d69288fbee4904";
export const TREE_WITH_FILES = "1".repeat(40);

export interface StoredCommit {
  sha: string;
  parent?: string;
  tree: string;
  message: string;
  date: string;
}

export interface Rule {
  /** As GitHub names it, such as `creation`, `update`, `deletion` or `required_signatures`. */
  type: string;
  /** By default all. */
  branches?: RegExp;
  /** Classic branch protection, which the list of a branch's rules leaves out. */
  isClassic?: boolean;
  /** The token that may bypass it. */
  bypass?: string;
}

export class Repository {
  commits = new Map<string, StoredCommit>();
  heads = new Map<string, StoredCommit>();
  /** Every change of a branch, oldest first. */
  moves: { branch: string; from?: StoredCommit; to?: StoredCommit; at: number; token?: string }[] = [];
  runs = [];
  jobs = [];
  deployments = [];
  comments = [];
  pulls = [];
  /** Commit statuses, oldest first. */
  statuses = [];
  permissions = new Map<string, string>();
  /** By `<branch>:<path>`. */
  files = new Map<string, string>();
  emptyTree = EMPTY_TREE;
  rules: Rule[] = [];
  /** Whose request is being served. */
  token: string | undefined;

  constructor(
    readonly name: string,
    readonly now: () => number,
  ) {
    this.move("main", this.commit("first", undefined, TREE_WITH_FILES));
  }

  /** As in git, equal content within one second gives an equal id. */
  commit(text: string, parent?: string, tree = this.emptyTree, time = this.now()) {
    const [message, date] = [text.trimEnd(), new Date(time).toISOString().replace(/\.\d+/, "")];
    const hash = createHash(this.emptyTree.length === 40 ? "sha1" : "sha256");
    const sha = hash.update([tree, parent, date, message].join("\n")).digest("hex");
    this.commits.set(sha, { sha, parent, tree, message, date });
    return this.commits.get(sha);
  }

  append(branch: string, message: string, time?: number) {
    const head = this.heads.get(branch);
    return this.move(branch, this.commit(message, head?.sha, head?.tree, time));
  }

  move(branch: string, to?: StoredCommit) {
    this.moves.push({ branch, from: this.heads.get(branch), to, at: this.now(), token: this.token });
    if (to) this.heads.set(branch, to);
    else this.heads.delete(branch);
    return to;
  }

  /** The head as a replica sees it that is `lagMs` behind. */
  headOf(branch: string, lagMs = 0) {
    let head = this.heads.get(branch);
    for (let index = this.moves.length - 1; lagMs > 0 && this.moves[index]?.at > this.now() - lagMs; index--) {
      if (this.moves[index].branch === branch) head = this.moves[index].from;
    }
    return head;
  }

  /** Newest first. */
  log(from: StoredCommit | undefined, limit = Infinity) {
    const commits: StoredCommit[] = [];
    for (let commit = from; commit && commits.length < limit; commit = this.commits.get(commit.parent))
      commits.push(commit);
    return commits;
  }

  /** Opens a pull request with one new commit. `from` is the repository of its branch, or null for a deleted fork. */
  openPull(from: string | null = this.name) {
    const number = this.pulls.length + 1;
    const { sha } = this.commit(`Change ${number}`, this.heads.get("main").sha, TREE_WITH_FILES);
    const [head, base] = [{ sha, repo: from && { full_name: from } }, { repo: { full_name: this.name } }];
    this.pulls.push({ number, state: "open", head, base });
    return this.pulls.at(-1);
  }

  /** The newest status of each context on a commit. */
  latestStatuses(sha: string) {
    return [...new Map(this.statuses.filter((each) => each.sha === sha).map((each) => [each.context, each])).values()];
  }

  /** Adds a run and one job of it, both under way, and gives the context of a step in that job. */
  startJob(runId: number, jobId: number, actor = "ada") {
    if (!this.runs.some(({ id }) => id === runId)) this.runs.push({ id: runId, run_attempt: 1, status: "in_progress" });
    this.jobs.push({ id: jobId, run_id: runId, status: "in_progress" });
    return { actor, repository: this.name, runId, runAttempt: 1, jobId };
  }

  endJob(jobId: number) {
    const time = new Date(this.now()).toISOString();
    const job = Object.assign(
      this.jobs.find(({ id }) => id === jobId),
      { status: "completed", completed_at: time },
    );
    if (this.jobs.some(({ run_id, status }) => run_id === job.run_id && status !== "completed")) return;
    Object.assign(
      this.runs.find(({ id }) => id === job.run_id),
      { status: "completed", updated_at: time },
    );
  }
}

/** A record as lock-action writes it. */
export function lockActionMessage(state: "lock" | "unlock", { actor = "lee", message = "", runId = 1 } = {}) {
  const fields = {
    message,
    state,
    actor,
    github_actions_workflow_run_url: `https://github.com/acme/shop/actions/runs/${runId}`,
  };
  return `${state} by ${actor}: ${message}\n${JSON.stringify(fields, null, 2)}`;
}

/** A record as lock-action reads it: all after the first line. */
export const jsonOf = ({ message }: { message: string }) => JSON.parse(message.slice(message.indexOf("\n") + 1));
