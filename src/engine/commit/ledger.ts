// A ledger is one branch, read as one kind of record. It turns commits into views for a kind's rules, and turns the
// rules' steps into commits for the update loop.
import { whoIs } from "../../ci/caller.js";
import { windowsProblem } from "../../store/branch-name.js";
import type { Commit } from "../../store/store.js";
import { hasCode, LockError } from "../../support/errors.js";
import type { Operation } from "../../support/operation.js";
import { monotonicNow } from "../../support/time.js";
import { fence, isHeldByAnotherTool } from "../record/holds.js";
import { isReadable, type Kind, type Unreadable } from "../record/kind.js";
import { BRANCH_MADE, type Entry, type Hold, type State, type Step, type View } from "../record/state.js";
import { Branch } from "./branch.js";
import type { Connection } from "./connection.js";
import { namesUnder, warnOfTwins } from "./names.js";
import { update, type Decide, type Decision } from "./update.js";
import { complete, viewOf } from "./view.js";

/** What a rule decides on one view. An error is a refusal, which is thrown only once the head is confirmed. */
export type Ruling<S extends State, T> = Decision<T, Step<S>> | LockError;

type Rule<S extends State, T> = (view: View<S>) => Ruling<S, T> | Promise<Ruling<S, T>>;

/** A refusal that has left a new, empty branch behind. Its `cause` is the refusal alone. */
export class EmptyBranchError extends LockError {}

const NO_BRANCH = Symbol("no branch");

interface UpdateOptions<S extends State> {
  /** With `"known"`, the first decision is made on the newest head seen, with no read. */
  from?: "read" | "known";
  /** The holds whose jobs GitHub is asked about before the rule is applied. */
  jobsToCheck?: (view: View<S>) => Hold[];
  /** Treats a corrupt head as a hold by someone unknown, so that a forced release can replace it. */
  force?: boolean;
  /** The rule needs all that `Kind.recover` can find in earlier commits, however far back that is. */
  needsFullHistory?: boolean | undefined;
}

export class Ledger<S extends State> {
  readonly connection: Connection;
  readonly kind: Kind<S>;
  readonly prefix: string;
  readonly name: string;
  readonly branch: Branch;
  /** How many writes the present update has tried. The commit that lands adds them all to the record's count. */
  #tries = 0;
  #hasWarned = false;
  #decoded: { sha: string; record: Entry<S> | Unreadable } | undefined;

  /** The branch's name is `prefix` and then `part`. `part` is `name`, or a digest if git would refuse that name. */
  constructor(connection: Connection, kind: Kind<S>, prefix: string, name: string, part: string) {
    this.connection = connection;
    this.kind = kind;
    this.prefix = prefix;
    this.name = name;
    this.branch = new Branch(connection.store, prefix + part);
  }

  operation(signal?: AbortSignal): Operation {
    return { key: this.name, log: this.connection.log, signal };
  }

  /**
   * For a write that waits for nobody. It outlasts a rate limit, unless the caller bounds that with `wait` or `signal`.
   * With a `wait` of zero it retries for as long as any call that does not wait.
   */
  writeOperation({ wait, signal }: { wait?: number | undefined; signal?: AbortSignal | undefined } = {}): Operation {
    const deadline = wait ? monotonicNow() + wait : undefined;
    return { ...this.operation(signal), deadline, outlastsLimits: wait === undefined };
  }

  /** Decodes a commit. The last result is kept, since a waiter sees the same head many times. */
  recordOf(head: Commit): Entry<S> | Unreadable {
    if (this.#decoded?.sha !== head.sha) this.#decoded = { sha: head.sha, record: this.kind.decode(head) };
    return this.#decoded.record;
  }

  /** Whether the newest head seen has this acquisition, so that a write can build on it with no read. */
  shows(id: string): boolean {
    const record = this.branch.head && this.recordOf(this.branch.head);
    return (
      !!record && isReadable(record) && [...record.state.holders, ...record.state.line].some((each) => each.id === id)
    );
  }

  /** The record as of the newest head seen, with no request. */
  view(head = this.branch.head): View<S> {
    return this.#viewOf(this.#stateOf(head));
  }

  /**
   * As {@link view}, after asking GitHub whether the jobs of the selected holds are over. By default it asks about all.
   */
  checkedView(
    operation: Operation,
    select = ({ state }: View<S>): Hold[] => state.holders,
    head = this.branch.head,
  ): Promise<View<S>> {
    return this.#checkJobs(this.#stateOf(head), select, operation);
  }

  /** Reads the head, which may be stale, and checks jobs as {@link checkedView} does. */
  async read(operation: Operation, select?: (view: View<S>) => Hold[]): Promise<View<S>> {
    return this.checkedView(operation, select, await this.branch.read(operation));
  }

  /** As {@link view}, with all that `Kind.recover` can find in earlier commits. */
  async viewWithFullHistory(head: Commit, operation: Operation): Promise<View<S>> {
    return this.#viewOf(await this.#load(head, operation, { needsFullHistory: true }));
  }

  /**
   * Applies `rule` to the head until its ruling stands. If the rule would write to a missing branch, an empty one is
   * made first.
   */
  async update<T>(operation: Operation, rule: Rule<S, T>, options: UpdateOptions<S> = {}): Promise<T> {
    this.#warnOfName(operation);
    const decide: Decide<T | LockError | typeof NO_BRANCH> = (head, mustWrite) =>
      this.#decide(head, mustWrite, rule, operation, options);
    let outcome = await update(this.branch, operation, decide, options.from);
    let hasMadeBranch = false;
    while (outcome === NO_BRANCH) {
      hasMadeBranch = await this.#makeBranch(operation);
      const made = hasMadeBranch && this.branch.head;
      outcome = await update(this.branch, operation, decide, "known").catch((cause: unknown) => {
        if (made !== this.branch.head || !hasCode(cause, "PERMISSION_DENIED")) throw cause;
        const message = `${cause.message} (The new branch ${this.branch.name} stays, empty, and holds nothing.)`;
        throw new EmptyBranchError(cause.code, message, { key: cause.key, cause });
      });
    }
    this.#tries = 0;
    if (hasMadeBranch) await this.#warnOfSimilarNames(operation);
    if (outcome instanceof LockError) throw outcome;
    return outcome;
  }

  /** Runs only for a new branch, so that a record which exists costs no request more. */
  async #warnOfSimilarNames(operation: Operation): Promise<void> {
    const [names] = await Promise.all([
      namesUnder(this.connection, this.prefix, operation, this.kind),
      this.connection.onFirstUse?.(this.name, operation),
    ]);
    warnOfTwins(this.name, names, operation);
  }

  #warnOfName({ log }: Operation): void {
    const problem = this.#hasWarned ? undefined : windowsProblem(this.branch.name);
    if (problem)
      log.warn(`${problem}. Leave that character out, or add a "/" at the end, which gives the key a safe branch.`);
    this.#hasWarned = true;
  }

  async #decide<T>(
    head: Commit | undefined,
    mustWrite: boolean,
    rule: Rule<S, T>,
    operation: Operation,
    options: UpdateOptions<S>,
  ): ReturnType<Decide<T | LockError | typeof NO_BRANCH>> {
    const view = await this.#checkJobs(
      await this.#load(head, operation, options),
      options.jobsToCheck ?? ((): Hold[] => []),
      operation,
    );
    const ruling = await rule(view);
    const { write, ...decision } = ruling instanceof LockError ? { result: ruling, write: undefined } : ruling;
    if (write && !head && write.change.event !== "fence") return { result: NO_BRANCH, mayLag: true };
    const step = write ?? (mustWrite ? fence(view.state, whoIs(this.connection.caller)) : undefined);
    if (!step) return decision;
    // No write may leave lock-action's hold in place, since its unlock fails if the head has moved.
    if (isHeldByAnotherTool(step.state)) return { result: decision.result };
    // A write that ends a hold has priority over those of waiters.
    const { length: holders } = view.state.holders;
    const priorityWriters = step.state.holders.length < holders ? holders : undefined;
    return {
      priorityWriters,
      ...decision,
      write: (commitId) =>
        this.#encode(complete(this.kind, view, step, this.branch.store.budget.isLimited ? ++this.#tries : 0), commitId),
    };
  }

  /** Returns whether this call made the branch. The commit holds nothing, so it does no harm if it lands late. */
  #makeBranch(operation: Operation): Promise<boolean> {
    const step = { state: this.kind.empty, change: { event: BRANCH_MADE, by: whoIs(this.connection.caller) } };
    const write = (commitId: string): string => this.#encode(step, commitId);
    const decide: Decide<boolean> = (head) =>
      Promise.resolve(head ? { result: false, mayLag: true } : { result: true, write, isHarmless: true });
    return update(this.branch, operation, decide, "known");
  }

  unreadable({ kind, problem }: Unreadable): LockError {
    const advice = {
      corrupt: `. ${this.kind.repairAdvice}`,
      foreign: ". Choose another key, name or key prefix",
      newer: "",
    }[kind];
    const message = `The branch ${this.branch.name} cannot be read as a ${this.kind.name} record: ${problem}${advice}.`;
    return new LockError("CORRUPT_STATE", message, { key: this.name });
  }

  /** Checks the selected jobs. A dead one changes the view, so this repeats until no unchecked job is selected. */
  async #checkJobs(stored: S, select: (view: View<S>) => Hold[], operation: Operation): Promise<View<S>> {
    const asked = new Set<string | undefined>();
    for (let view = this.#viewOf(stored); ; view = this.#viewOf(stored)) {
      const holds = select(view).filter(({ id }) => !asked.has(id));
      if (holds.length === 0) return view;
      for (const { id } of holds) asked.add(id);
      await this.connection.liveness.check(holds, view.now.earliest, operation);
    }
  }

  #viewOf(stored: S): View<S> {
    return viewOf(this.kind, stored, this.branch.now(), this.connection.liveness.completions);
  }

  #stateOf(head: Commit | undefined): S {
    if (!head) return this.kind.empty;
    const record = this.recordOf(head);
    if (isReadable(record)) return record.state;
    throw this.unreadable(record);
  }

  /** The state that a write builds on, with any fields recovered that another tool's commit left out. */
  async #load(
    head: Commit | undefined,
    operation: Operation,
    { force, needsFullHistory = false }: UpdateOptions<S>,
  ): Promise<S> {
    const record = head && this.recordOf(head);
    const isForced = force && head && record && !isReadable(record) && record.kind === "corrupt";
    const state = isForced
      ? { ...this.kind.empty, holders: [{ actor: "", message: "", acquiredAt: head.date }] }
      : this.#stateOf(head);
    if (!head || (isHeldByAnotherTool(state) && !force)) return state;
    return (await this.kind.recover?.(this, head, state, operation, needsFullHistory)) ?? state;
  }

  #encode(step: Step<S>, commitId: string): string {
    const name = this.prefix + this.name === this.branch.name ? step.state.name : this.name;
    const message = this.kind.encode({ ...step, state: { ...step.state, name } }, commitId, this.name);
    if (message !== undefined) return message;
    const problem = `The record of "${this.name}" has no room for this within 64 KiB. Use shorter text, or spread the callers over more names.`;
    throw new LockError("INVALID_INPUT", problem, { key: this.name });
  }
}
