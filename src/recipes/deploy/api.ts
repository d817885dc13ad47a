import * as v from "valibot";
import { whoIs, type Who } from "../../ci/caller.js";
import { readEvent } from "../../ci/context.js";
import { Ledgers } from "../../engine/commit/ledgers.js";
import { namesUnder, warnOfTwins } from "../../engine/commit/names.js";
import { connect } from "../../engine/connect.js";
import { acquire, Acquisition, type AcquisitionOptions } from "../../engine/hold/acquisition.js";
import { guard } from "../../engine/hold/guard.js";
import type { Lease, Lock } from "../../engine/hold/lease.js";
import { bindingOf, holdEntries, parseHoldOptions, scoped, type Lifetime } from "../../engine/hold/options.js";
import { notedFor, noteForPostStep, postStepEntries } from "../../engine/hold/post-step.js";
import { releaseAll } from "../../engine/hold/release-all.js";
import { waitUntilGone } from "../../engine/hold/until-gone.js";
import type { Obstacle } from "../../engine/record/kind.js";
import { beginWaiting, type Waiting } from "../../engine/wait/waiting.js";
import { keysOf } from "../../lock/acquire.js";
import { LOCK } from "../../lock/rules.js";
import { wordedError } from "../../support/errors.js";
import { newId } from "../../support/id.js";
import * as input from "../../support/input.js";
import type { Operation } from "../../support/operation.js";
import { spelledLike } from "../../support/spelling.js";
import { commitId } from "../deployments/order.js";
import { RECIPE_OPTIONS } from "../registry.js";
import { obstacleAmong, readBranchDeployLocks } from "./branch-deploy.js";
import { serveComment, type Commenter } from "./comments.js";
import { parseEnvironment, parseGrammar } from "./lock-command.js";
import { endNoted, recordDeployment } from "./outcome.js";
import { projectOf, promotionOf, type Promotion } from "./promotion.js";
import type { DeployHold, DeployState } from "./record.js";
import { claimOf, DEPLOY, remove } from "./rules.js";
import { deployLockOf, describeObstacles, describeRemoval, detailsOf } from "./status.js";
import type { DeployLocks, DeployLocksOptions, DeploymentOptions } from "./types.js";

type Deploy<T> = (lock: Lock) => T | Promise<T>;

const OwnOptions = v.object({
  name: v.optional(input.label, "locks"),
  order: v.optional(input.labels, undefined),
  task: v.optional(input.label),
  branchDeploy: v.optional(input.flag),
});
const { heldUntil, ...waitingEntries } = holdEntries;
const lockEntries = { ...waitingEntries, owner: v.optional(input.label), reason: v.optional(input.message, "") };
const deploymentEntries = {
  ...lockEntries,
  heldUntil,
  sha: v.optional(commitId),
  rollback: v.optional(input.flag),
  record: v.optional(input.flag),
};
type DeploymentSettings = v.InferOutput<v.StrictObjectSchema<typeof deploymentEntries, undefined>>;
const message = v.optional(input.message, "");

/**
 * Locks on environments: one deployment at a time, reservations by people, and a freeze. They do not see keys.
 * @group Guard an environment
 */
export function createDeployLocks(options: DeployLocksOptions): DeployLocks {
  const grammar = parseGrammar(options);
  const { name, order, task, branchDeploy } = input.parseInput(OwnOptions, options, "The options");
  for (const environment of order ?? []) parseEnvironment(grammar, environment);
  const connection = connect(options, RECIPE_OPTIONS);
  const { caller, log } = connection;
  // A missing token is better known before anything is held.
  if (order) connection.github();
  const ledgers = new Ledgers(connection, DEPLOY);
  const ledger = ledgers.get(name);

  const foreignLocks = async (environment: string | undefined, operation: Operation): Promise<DeployHold[]> =>
    branchDeploy ? readBranchDeployLocks(connection.github(), projectOf(connection), environment, operation) : [];

  /** Waits until nothing is in the way of `wanted`. Answers its lease, and all that stood once it was taken. */
  async function take(
    wanted: DeployHold,
    ttlMs: number | undefined,
    waiting: Waiting,
    options: AcquisitionOptions = {},
  ): Promise<{ lease: Lease<DeployState>; taken: DeployHold; all: DeployHold[] }> {
    const prepare = async (): Promise<Obstacle | undefined> =>
      obstacleAmong(await foreignLocks(wanted.environment, waiting), wanted);
    const acquisition = new Acquisition(ledger, { ...claimOf(wanted, ttlMs), prepare }, waiting, options);
    const lease = (await acquire(acquisition)) as Lease<DeployState>;
    const { holders } = ledger.view().state;
    if (wanted.environment !== undefined)
      warnOfTwins(
        wanted.environment,
        holders.flatMap(({ environment }) => environment ?? []),
        waiting,
      );
    return { lease, taken: holders.find(({ id }) => id === wanted.id) ?? wanted, all: holders };
  }

  const release = async (
    matches: (hold: DeployHold) => boolean,
    event: string,
    by: Who,
    key?: string,
  ): Promise<DeployHold[]> => {
    const ended = await releaseAll(
      ledger,
      ({ holders }) => holders.filter(matches),
      (state, holds) => remove(state, holds, event, by),
      { key, log },
    );
    for (const hold of ended) log.info(describeRemoval(hold));
    return ended;
  };

  /** Says so where a key has the name of one of these environments, since whoever takes that key is not stopped. */
  async function warnOfKeys(environments: string[], operation: Operation, commenter?: Commenter): Promise<void> {
    const names = await namesUnder(connection, keysOf(connection).prefix, operation, LOCK);
    for (const key of new Set(environments.flatMap((environment) => spelledLike(environment, names)))) {
      const warning = `This does not stop whoever takes the key "${key}": environments and keys do not see each other. Guard it in one way only.`;
      log.warn(warning);
      commenter?.warnings.push(warning);
    }
  }

  /** The methods as the caller uses them, or as a comment's author does. */
  function methodsOf(commenter?: Commenter): DeployLocks {
    const repository = (commenter?.repository ?? caller.run?.repository)?.toLowerCase();
    const who = (text: string): Who => ({
      ...whoIs(caller, text),
      ...(commenter && { actor: commenter.actor, pullRequest: commenter.pullRequest }),
    });
    const wanted = (
      environment: string | undefined,
      settings: { owner?: string; reason: string },
      sticky: boolean,
    ): DeployHold => {
      const owner = settings.owner ?? commenter?.actor ?? caller.owner;
      return { id: newId(), ...who(settings.reason), owner, environment, sticky, repository };
    };

    /** Waits for the environment. */
    async function admit(
      environment: string,
      settings: DeploymentSettings & Lifetime,
      postUnlock: boolean,
    ): Promise<Promotion & { lease: Lease<DeployState> }> {
      const promotion = promotionOf(connection, environment, { order, task }, settings);
      const hold = { ...wanted(environment, settings, false), until: bindingOf(connection, settings, environment) };
      const { lease } = await take(hold, settings.ttl, beginWaiting(environment, connection, settings), {
        postUnlock,
        isScoped: settings.isScoped,
      });
      return { lease, ...promotion };
    }

    return {
      async lock(given, settings) {
        const environment = parseEnvironment(grammar, given);
        const entries = { ...lockEntries, pullRequest: v.optional(input.wholeNumber(1)) };
        const parsed = parseHoldOptions(log, entries, settings, environment);
        const lock = wanted(environment, parsed, true);
        const pullRequest = parsed.pullRequest ?? lock.pullRequest;
        const waiting = beginWaiting(environment, connection, parsed);
        const { taken } = await take({ ...lock, pullRequest }, parsed.ttl, waiting);
        await warnOfKeys([environment], waiting, commenter);
        return deployLockOf(taken);
      },

      async unlock(given, settings) {
        const environment = parseEnvironment(grammar, given);
        const parsed = input.parseOptions({ message, force: v.optional(input.flag, false) }, settings, environment);
        const matches = (hold: DeployHold): boolean =>
          hold.environment === environment && (hold.sticky || parsed.force);
        return (await release(matches, "unlock", who(parsed.message), environment)).length > 0;
      },

      async details(given) {
        const environment = given === undefined ? undefined : parseEnvironment(grammar, given);
        const operation = { key: environment, log };
        const select = ({ state }: { state: DeployState }): DeployHold[] =>
          state.holders.filter((hold) => hold.environment === undefined || hold.environment === environment);
        const own = select(await ledger.read(operation, select));
        return detailsOf(environment, [...own, ...(await foreignLocks(environment, operation))]);
      },

      async freeze(settings) {
        const parsed = parseHoldOptions(log, lockEntries, settings);
        const waiting = beginWaiting(undefined, connection, parsed);
        const { taken, all } = await take(wanted(undefined, parsed, true), parsed.ttl, waiting);
        await warnOfKeys(grammar.environments, waiting, commenter);
        const began = all.filter(({ sticky, owner }) => !sticky && owner !== taken.owner).map(({ id }) => id);
        const select = ({ holders }: DeployState): DeployHold[] => holders.filter(({ id }) => began.includes(id));
        // One of them may have been renewed since, so its expiry is believed only on the true head.
        const view = await (parsed.wait > 0 && began.length > 0
          ? waitUntilGone(ledger, waiting, select, describeObstacles)
          : ledger.update(waiting, (seen) => ({ result: seen, mayLag: seen.ended.length === 0 }), {
              from: "known",
              jobsToCheck: ({ state }) => select(state),
            }));
        if ((taken.expiresAt ?? Infinity) <= view.now.latest)
          throw wordedError(
            "LOCK_LOST",
            (words) => `The freeze lapsed while it waited for deployments. Give it a longer ${words.name("ttl")}.`,
          );
        return { freeze: deployLockOf(taken), running: select(view.state).map(deployLockOf) };
      },

      async unfreeze(settings) {
        const by = who(input.parseOptions({ message }, settings).message);
        return (await release((hold) => hold.environment === undefined, "unfreeze", by)).length > 0;
      },

      async withDeployment<T>(
        given: string,
        second: DeploymentOptions | Deploy<T> | undefined,
        third?: Deploy<T>,
      ): Promise<T> {
        const environment = parseEnvironment(grammar, given);
        const [settings, deploy] = input.optionsAndCallback<Deploy<T>>(second, third, environment);
        const parsed = scoped(connection, parseHoldOptions(log, deploymentEntries, settings, environment));
        const { lease, deployed, checkOrder } = await admit(environment, parsed, false);
        let hasBegun = false;
        const work = async (): Promise<T> => {
          await checkOrder();
          for (const signal of [lease.signal, parsed.signal]) signal?.throwIfAborted();
          hasBegun = true;
          return deploy(lease);
        };
        return guard(lease, work, {
          stop: parsed.signal,
          record: (ended) => (deployed && hasBegun ? recordDeployment(ledger, lease.id, deployed, ended) : undefined),
        });
      },

      async startDeployment(given, settings) {
        const environment = parseEnvironment(grammar, given);
        const parsed = parseHoldOptions(log, deploymentEntries, settings, environment);
        const bound = { ...parsed, heldUntil: parsed.heldUntil ?? "job" };
        const { lease, deployed, checkOrder } = await admit(environment, bound, true);
        try {
          await checkOrder();
          lease.signal.throwIfAborted();
          connection.journal.share(noteForPostStep(ledger, lease.id, { note: deployed }));
          return lease;
        } catch (error) {
          await lease.abandon(error);
          throw error;
        }
      },

      async finishDeployment(given, settings) {
        const environment = parseEnvironment(grammar, given);
        const { jobStatus, signal } = input.parseOptions(postStepEntries, settings, environment);
        const started = notedFor(ledgers, signal, connection.journal.shared()).filter(
          (each) => each.ledger.branch.name === ledger.branch.name && each.pending.subject === environment,
        );
        if (started.length === 0) log.warn(`This job has no deployment of "${environment}" to finish.`);
        return endNoted(started, jobStatus);
      },

      async postUnlock(settings) {
        const { jobStatus, signal } = input.parseOptions(postStepEntries, settings);
        return endNoted(notedFor(ledgers, signal), jobStatus);
      },

      async releasePullRequest(given) {
        const number = input.parseInput(input.wholeNumber(1), given, "The pull request's number");
        const isItsOwn = (hold: DeployHold): boolean =>
          hold.sticky &&
          hold.environment !== undefined &&
          (/^pr:\d+$/.test(hold.owner) ? hold.owner === `pr:${number}` : hold.pullRequest === number) &&
          (repository === undefined || (hold.repository ?? repository) === repository);
        const removed = await release(isItsOwn, "unlock", who(`Pull request ${number} was closed.`));
        return removed.flatMap(({ environment }) => environment ?? []);
      },

      handleComment: (event = readEvent()) => serveComment(event, grammar, connection, methodsOf),
    };
  }
  return methodsOf();
}
