// Locks: an environment is reserved for one owner, or for one workflow run.
import { bindingOf, parseHoldOptions } from "../../engine/hold/options.js";
import { beginWaiting } from "../../engine/wait/waiting.js";
import * as input from "../../support/input.js";
import type { Client } from "./client.js";
import { parseEnvironment } from "./environments.js";
import { lockEntries, refuseBoth, unlockEntries } from "./options.js";
import type { DeployHold } from "./record.js";
import { isFreeze } from "./rules.js";
import { deployLockOf, describeObstacles } from "./status.js";
import type { DeployLocks } from "./types.js";

export function lockingMethods(client: Client): Pick<DeployLocks, "lock" | "unlock" | "releasePullRequest"> {
  const { connection, setup } = client;
  const { log } = connection;

  /** A lock is freed with the pull request that locked it last, which the author of the earlier one may not expect. */
  function reportMove(from: DeployHold | undefined, to: DeployHold): void {
    if (from?.pullRequest === undefined || to.pullRequest === undefined || pullRequestOwner(to) !== undefined) return;
    const elsewhere = to.repository && from.repository !== to.repository ? from.repository : undefined;
    if (from.pullRequest === to.pullRequest && elsewhere === undefined) return;
    const first = `pull request ${from.pullRequest}${elsewhere ? ` of ${elsewhere}` : ""}`;
    log.info(`The lock has moved from ${first} to pull request ${to.pullRequest}.`);
    if (client.commenter) client.commenter.movedFrom = { pullRequest: from.pullRequest, repository: elsewhere };
  }

  return {
    async lock(given, options) {
      const environment = parseEnvironment(setup, given);
      const settings = parseHoldOptions(log, lockEntries, options, environment);
      refuseBoth(settings, "ttl", "until");
      const until = bindingOf(connection, settings, environment);
      const wanted = client.newHold({ environment, sticky: true, forRun: until && true }, settings);
      // A run can outlive its pull request, so closing the pull request must not free the run's lock.
      const pullRequest = settings.pullRequest ?? (until ? undefined : wanted.pullRequest);

      const waiting = beginWaiting(environment, connection, settings);
      const request = { hold: { ...wanted, until, pullRequest }, ttlMs: settings.ttl };
      const { hold, repeated } = await client.take(request, waiting);
      reportMove(repeated, hold);
      await client.warnOfKeys([environment], waiting);
      return deployLockOf(hold);
    },

    async unlock(given, options) {
      const environment = parseEnvironment(setup, given);
      const { message, owner, force } = input.parseOptions(unlockEntries, options, environment);
      const isLock = (hold: DeployHold): boolean => hold.environment === environment && (hold.sticky || force);
      const isOwners = (hold: DeployHold): boolean => owner === undefined || hold.owner === owner;
      const { ended, left } = await client.release(
        (hold) => isLock(hold) && isOwners(hold),
        "unlock",
        message,
        environment,
      );
      const others = left.filter((hold) => isLock(hold) && !isOwners(hold));
      if (others.length > 0) log.info(`Another owner's hold stays. ${describeObstacles(others)}.`);
      return ended.length > 0;
    },

    async releasePullRequest(given) {
      const number = input.parseInput(input.wholeNumber(1), given, "The pull request's number");
      const { repository } = client;
      const isItsLock = (hold: DeployHold): boolean =>
        hold.sticky &&
        !isFreeze(hold) &&
        !hold.forRun &&
        (pullRequestOwner(hold) ?? hold.pullRequest) === number &&
        (repository === undefined || (hold.repository ?? repository) === repository);
      const { ended } = await client.release(isItsLock, "unlock", `Pull request ${number} was closed.`);
      return [...new Set(ended.flatMap(({ environment }) => environment ?? []))];
    },
  };
}

/** The number in an owner such as `pr:12`. Such a lock belongs to that pull request, wherever it was taken. */
function pullRequestOwner({ owner = "" }: DeployHold): number | undefined {
  return /^pr:\d+$/.test(owner) ? Number(owner.slice("pr:".length)) : undefined;
}
