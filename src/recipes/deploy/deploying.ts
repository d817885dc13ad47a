// Deployments: an environment is held while the work runs, and the outcome is recorded before the release.
import { guard } from "../../engine/hold/guard.js";
import type { Lease, Lock } from "../../engine/hold/lease.js";
import { bindingOf, parseHoldOptions, scoped, type Lifetime } from "../../engine/hold/options.js";
import { notedFor, noteForPostStep, postStepEntries, throwIfStepIsOver } from "../../engine/hold/post-step.js";
import { beginWaiting } from "../../engine/wait/waiting.js";
import * as input from "../../support/input.js";
import type { Client } from "./client.js";
import { parseEnvironment } from "./environments.js";
import { deploymentEntries, environmentUrl, type DeploymentSettings } from "./options.js";
import { endNoted, recordDeployment } from "./outcome.js";
import { promotionOf, warnOfUnusedUrl, type Promotion } from "./promotion.js";
import type { DeployState } from "./record.js";
import type { DeployLocks, DeploymentOptions } from "./types.js";

type Deploy<T> = (lock: Lock) => T | Promise<T>;
type Methods = Pick<DeployLocks, "withDeployment" | "startDeployment" | "finishDeployment" | "postUnlock">;

export function deployingMethods(client: Client): Methods {
  const { connection, ledger, ledgers, setup } = client;
  const { log, journal } = connection;

  /** Waits for the environment, and takes it. */
  async function admit(
    environment: string,
    settings: DeploymentSettings & Lifetime,
    postUnlock: boolean,
  ): Promise<Promotion & { lease: Lease<DeployState> }> {
    const { ttl: ttlMs, override, isScoped } = settings;
    const promotion = promotionOf(connection, environment, setup, settings);
    const until = bindingOf(connection, settings, environment);
    const hold = { ...client.newHold({ environment, sticky: false }, settings), until };
    const waiting = beginWaiting(environment, connection, settings);
    const taken = await client.take({ hold, ttlMs, override }, waiting, { postUnlock, isScoped });
    return { lease: taken.lease, ...promotion };
  }

  return {
    async withDeployment<T>(
      given: string,
      second: DeploymentOptions | Deploy<T> | undefined,
      third?: Deploy<T>,
    ): Promise<T> {
      const environment = parseEnvironment(setup, given);
      const [options, deploy] = input.optionsAndCallback<Deploy<T>>(second, third, environment);
      const settings = scoped(connection, parseHoldOptions(log, deploymentEntries, options, environment));
      const { lease, deployed, checkOrder } = await admit(environment, settings, false);
      let hasBegun = false;
      const work = async (): Promise<T> => {
        await checkOrder();
        for (const signal of [lease.signal, settings.signal]) signal?.throwIfAborted();
        throwIfStepIsOver(connection);
        hasBegun = true;
        return deploy(lease);
      };
      return guard(lease, work, {
        stop: settings.signal,
        record(ended) {
          if (!deployed || !hasBegun) return undefined;
          if (ended.outcome === "stopped" && ended.error === undefined)
            log.warn(
              `The deployment to "${environment}" was told to stop. So it is no success, though it ended without an error.`,
            );
          return recordDeployment(ledger, lease.id, deployed, ended);
        },
      });
    },

    async startDeployment(given, options) {
      const environment = parseEnvironment(setup, given);
      const settings = parseHoldOptions(log, deploymentEntries, options, environment);
      const bound = { ...settings, heldUntil: settings.heldUntil ?? "job" };
      const { lease, deployed, checkOrder } = await admit(environment, bound, true);
      try {
        await checkOrder();
        lease.signal.throwIfAborted();
        journal.share(noteForPostStep(ledger, lease.id, { note: deployed }));
        return lease;
      } catch (error) {
        await lease.abandon(error, settings.signal);
        throw error;
      }
    },

    async finishDeployment(given, options) {
      // The step that started a deployment has checked its name, and may know other environments than this step does.
      const isStarted = journal.shared().some(({ subject }) => subject === given);
      const environment = isStarted ? given : parseEnvironment(setup, given);
      const settings = input.parseOptions({ ...postStepEntries, environmentUrl }, options, environment);
      const started = notedFor(ledgers, settings.signal, journal.shared()).filter(
        (each) => each.ledger.branch.name === ledger.branch.name && each.pending.subject === environment,
      );
      if (started.length === 0) log.warn(`This job has no deployment of "${environment}" to finish.`);
      else if (settings.environmentUrl && !started.some(({ pending }) => pending.note)) warnOfUnusedUrl(log);
      return endNoted(started, settings.jobStatus, settings.environmentUrl);
    },

    async postUnlock(options) {
      const { jobStatus, signal } = input.parseOptions(postStepEntries, options);
      return endNoted(notedFor(ledgers, signal), jobStatus);
    },
  };
}
