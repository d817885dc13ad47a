// What the methods of the deploy locks share: who is calling, and how a hold is taken, read and removed.
import { whoIs, type Who } from "../../ci/caller.js";
import { addToSummary } from "../../ci/summary.js";
import type { Connection } from "../../engine/commit/connection.js";
import type { Ledger } from "../../engine/commit/ledger.js";
import type { Ledgers } from "../../engine/commit/ledgers.js";
import { namesUnder, warnOfTwins } from "../../engine/commit/names.js";
import { acquire, Acquisition, type AcquisitionOptions } from "../../engine/hold/acquisition.js";
import type { Lease } from "../../engine/hold/lease.js";
import { releaseMatching } from "../../engine/hold/release-matching.js";
import { findHold } from "../../engine/record/holds.js";
import type { Claim } from "../../engine/record/kind.js";
import type { Waiting } from "../../engine/wait/waiting.js";
import { keysOf } from "../../lock/acquire.js";
import { LOCK } from "../../lock/rules.js";
import { newId } from "../../support/id.js";
import type { Operation } from "../../support/operation.js";
import { spelledLike } from "../../support/spelling.js";
import { formatTime, SECOND } from "../../support/time.js";
import { obstacleAmong, readBranchDeployLocks } from "./branch-deploy.js";
import type { Commenter } from "./comments.js";
import { isEnvironment, isPattern } from "./environments.js";
import { projectOf } from "./promotion.js";
import type { DeployHold, DeployMode, DeployState } from "./record.js";
import { blocks, claimOf, isFreeze, remove, repeatedBy, type Request } from "./rules.js";
import { describeObstacles, describeRemoval, freezeName } from "./status.js";

/** The store's clock is known only to a second or two, so the same `ttl` given twice can end a little earlier. */
const CLOCK_DOUBT_MS = 3 * SECOND;

/** The options of `createDeployLocks`, validated. */
export interface Setup {
  environments: string[];
  name: string;
  order?: string[] | undefined;
  task?: string | undefined;
  branchDeploy?: boolean | undefined;
}

export interface Taken {
  lease: Lease<DeployState>;
  hold: DeployHold;
  /** The lock or freeze that this one has replaced, by repeating it. */
  repeated: DeployHold | undefined;
  /** All that stood when the hold was taken, with branch-deploy's locks. */
  before: DeployHold[];
}

/** Acts on the record for one person: the caller, or the author of the comment that the caller is serving. */
export class Client {
  readonly ledgers: Ledgers<DeployState>;
  readonly ledger: Ledger<DeployState>;
  readonly connection: Connection;
  readonly setup: Setup;
  readonly commenter: Commenter | undefined;

  constructor(ledgers: Ledgers<DeployState>, setup: Setup, commenter?: Commenter) {
    this.ledgers = ledgers;
    this.ledger = ledgers.get(setup.name);
    this.connection = ledgers.connection;
    this.setup = setup;
    this.commenter = commenter;
  }

  /** The repository that this person's pull request numbers refer to. */
  get repository(): string | undefined {
    return (this.commenter?.repository ?? this.connection.caller.run?.repository)?.toLowerCase();
  }

  who(message: string): Who {
    const [{ caller }, { commenter }] = [this.connection, this];
    const by = whoIs(caller, message);
    if (commenter) return { ...by, actor: commenter.actor, pullRequest: commenter.pullRequest };
    return { ...by, actor: caller.triggeringActor ?? by.actor };
  }

  newHold(mode: DeployMode, settings: { owner?: string | undefined; reason: string; until?: number }): DeployHold {
    const owner = settings.owner ?? this.commenter?.actor ?? this.connection.caller.owner;
    const { repository } = this;
    return { id: newId(), ...this.who(settings.reason), owner, ...mode, repository, expiresAt: settings.until };
  }

  /** Warns in the log, and in the reply if a comment is being served. */
  warn(warning: string): void {
    this.connection.log.warn(warning);
    this.commenter?.warnings.push(warning);
  }

  /** Waits until nothing is in the way of the request, and takes its hold. */
  async take(request: Request, waiting: Waiting, options: AcquisitionOptions = {}): Promise<Taken> {
    const [{ hold: wanted }, rules] = [request, claimOf(request)];
    // The engine may try several times. The last try is the one that landed, so these end up as what it saw.
    let [own, foreign]: [DeployHold[], DeployHold[]] = [[], []];
    const claim: Claim<DeployState> = {
      ...rules,
      prepare: async ({ holders }) => {
        [own, foreign] = [holders, await this.#foreignLocks(wanted.environment, waiting)];
        return obstacleAmong(foreign, wanted);
      },
    };
    const lease = (await acquire(new Acquisition(this.ledger, claim, waiting, options))) as Lease<DeployState>;
    const hold = findHold(this.ledger.view().state, wanted.id) ?? wanted;
    const repeated = repeatedBy(wanted, own);
    if (repeated) this.#warnIfCutShort(repeated, hold);
    if (hold.environment !== undefined) this.#warnOfName(hold.environment, own, waiting);
    const before = [...own, ...foreign];
    for (const freeze of before.filter(isFreeze)) this.#warnOfPassing(freeze, hold, request.override);
    return { lease, hold, repeated, before };
  }

  /** Removes the holds that `matches` selects, whoever took them. Returns those, and the holds that are `left`. */
  async release(
    matches: (hold: DeployHold) => boolean,
    event: string,
    message: string,
    environment?: string,
  ): Promise<{ ended: DeployHold[]; left: DeployHold[] }> {
    const [{ log }, by] = [this.connection, this.who(message)];
    const ended = await releaseMatching(
      this.ledger,
      ({ holders }) => holders.filter(matches),
      (state, holds) => remove(state, holds, event, by),
      { key: environment, log },
    );
    for (const hold of ended) log.info(describeRemoval(hold));
    return { ended, left: this.ledger.view().state.holders };
  }

  /** The freezes, and whatever stands on `environment`. */
  async read(environment: string | undefined): Promise<DeployHold[]> {
    const operation = { key: environment, log: this.connection.log };
    const select = ({ state }: { state: DeployState }): DeployHold[] =>
      state.holders.filter((hold) => isFreeze(hold) || hold.environment === environment);
    const own = select(await this.ledger.read(operation, select));
    return [...own, ...(await this.#foreignLocks(environment, operation))];
  }

  /** Warns of each key that has the name of one of these environments, since whoever takes that key is not stopped. */
  async warnOfKeys(environments: string[], operation: Operation): Promise<void> {
    const keys = await namesUnder(this.connection, keysOf(this.connection).prefix, operation, LOCK);
    for (const key of keys.filter((each) => isEnvironment(environments, each) || spelledLike(each, environments)[0]))
      this.warn(
        `This does not stop whoever takes the key "${key}": environments and keys do not see each other. Guard it in one way only.`,
      );
  }

  async #foreignLocks(environment: string | undefined, operation: Operation): Promise<DeployHold[]> {
    if (!this.setup.branchDeploy) return [];
    return readBranchDeployLocks(this.connection.github(), projectOf(this.connection), environment, operation);
  }

  /** A push or a schedule can act in the name of a freeze's owner, without that person knowing. So passing is never silent. */
  #warnOfPassing(freeze: DeployHold, hold: DeployHold, override = ""): void {
    const { environment, actor, owner = "", sticky } = hold;
    if (environment === undefined) return;
    const why = blocks(freeze, hold)
      ? `${actor} overrides the freeze, and deploys to "${environment}": ${override}`
      : `This ${sticky ? "lock on" : "deployment to"} "${environment}" passes the freeze, because ${owner} owns both`;
    const warning = `${why}. ${describeObstacles([freeze])}.`;
    this.warn(warning);
    addToSummary(warning, this.connection.log);
  }

  #warnIfCutShort({ expiresAt: oldEnd }: DeployHold, hold: DeployHold): void {
    const { expiresAt: newEnd, environment } = hold;
    if (newEnd === undefined || newEnd + CLOCK_DOUBT_MS >= (oldEnd ?? Infinity)) return;
    const what = environment === undefined ? freezeName(hold) : `the lock on "${environment}"`;
    const was = oldEnd === undefined ? "had no end" : `was to last until ${formatTime(new Date(oldEnd))}`;
    this.warn(`This has cut ${what} short. It ${was}, and now lapses at ${formatTime(new Date(newEnd))}.`);
  }

  #warnOfName(name: string, others: DeployHold[], operation: Operation): void {
    const held = others.flatMap(({ environment }) => environment ?? []);
    warnOfTwins(name, held, operation);
    if (isPattern(name))
      this.warn(`"${name}" is taken as one name. It does not hold the environments that it matches.`);
  }
}
