// Freezes: every environment is closed at once. A plain freeze admits its owner, and one with a label admits nobody.
import { parseHoldOptions } from "../../engine/hold/options.js";
import { waitUntilGone } from "../../engine/hold/until-gone.js";
import { beginWaiting } from "../../engine/wait/waiting.js";
import { wordedError } from "../../support/errors.js";
import * as input from "../../support/input.js";
import type { Wording } from "../../support/wording.js";
import type { Client } from "./client.js";
import { freezeEntries, refuseBoth, unfreezeEntries } from "./options.js";
import type { DeployHold, DeployState } from "./record.js";
import { blocks, isFreeze } from "./rules.js";
import { deployLockOf, describeObstacles } from "./status.js";
import type { DeployLocks } from "./types.js";

export function freezingMethods(client: Client): Pick<DeployLocks, "freeze" | "unfreeze"> {
  const { connection, ledger, setup } = client;
  const { log } = connection;

  return {
    async freeze(options) {
      const settings = parseHoldOptions(log, freezeEntries, options);
      refuseBoth(settings, "ttl", "until");
      refuseBoth(settings, "label", "owner");
      const { label } = settings;
      const wanted = client.newHold({ sticky: true, label }, settings);
      if (label !== undefined) wanted.owner = undefined;
      const waiting = beginWaiting(undefined, connection, settings);
      const { hold: freeze, before } = await client.take({ hold: wanted, ttlMs: settings.ttl }, waiting);
      await client.warnOfKeys(setup.environments, waiting);

      // These are the deployments that the freeze would have refused, had it come first.
      const began = before.filter((hold) => !hold.sticky && blocks(freeze, hold)).map(({ id }) => id);
      const running = ({ holders }: DeployState): DeployHold[] => holders.filter(({ id }) => began.includes(id));
      // A stale read may lack a deployment's renewal, so an expiry is believed only on the true head.
      const view = await (settings.wait > 0 && began.length > 0
        ? waitUntilGone(ledger, waiting, running, describeObstacles)
        : ledger.update(waiting, (seen) => ({ result: seen, mayLag: seen.ended.length === 0 }), {
            from: "known",
            jobsToCheck: ({ state }) => running(state),
          }));
      if ((freeze.expiresAt ?? Infinity) <= view.now.latest) {
        const wording: Wording = (words) => {
          const cure = settings.until === undefined ? `longer ${words.name("ttl")}` : `later ${words.name("until")}`;
          return `The freeze lapsed while it waited for deployments. Give it a ${cure}.`;
        };
        throw wordedError("LOCK_LOST", wording);
      }
      return { freeze: deployLockOf(freeze), running: running(view.state).map(deployLockOf) };
    },

    async unfreeze(options) {
      const { message, label } = input.parseOptions(unfreezeEntries, options);
      const isMeant = (hold: DeployHold): boolean => isFreeze(hold) && hold.label === label;
      const { ended, left } = await client.release(isMeant, "unfreeze", message);
      const others = left.filter((hold) => isFreeze(hold) && !isMeant(hold));
      if (others.length > 0) log.warn(`Another freeze still stands. ${describeObstacles(others)}.`);
      return ended.length > 0;
    },
  };
}
