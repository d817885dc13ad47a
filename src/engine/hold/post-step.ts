// Undoing, in an action's post step, what its main step noted.
import * as v from "valibot";
import type { Pending } from "../../ci/saved-state.js";
import * as input from "../../support/input.js";
import type { Log } from "../../support/logger.js";
import { settleAll } from "../../support/objects.js";
import type { Ledger } from "../commit/ledger.js";
import type { Ledgers } from "../commit/ledgers.js";
import { warnOfLoss } from "./loss.js";
import { warnOfFailedRelease } from "./release.js";
import type { State } from "../record/state.js";

/** Options of a recipe's `postUnlock`. */
export interface PostStepOptions {
  /** `${{ job.status }}`: `success`, `failure` or `cancelled`. Without it, no success is assumed. */
  jobStatus?: string;
  signal?: AbortSignal;
}

/** @internal */
export const postStepEntries = { jobStatus: v.optional(v.string("text")), signal: input.signal };

/**
 * Whether the job has succeeded. Where that is not known, it warns of what follows `otherwise`.
 * @internal
 */
export function successOf(jobStatus: string | undefined, log: Log, otherwise: string): boolean | undefined {
  const status = jobStatus?.trim().toLowerCase();
  if (status === "success" || status === "failure" || status === "cancelled") return status === "success";
  log.warn(`The job's status did not reach the post step, so ${otherwise}.`);
  return undefined;
}

/**
 * Leaves `news` for the post step, beside what is already noted under `id`.
 * @internal
 */
export function noteForPostStep<S extends State>(ledger: Ledger<S>, id: string, news?: Partial<Pending>): void {
  const { journal, store } = ledger.connection;
  const before = journal.pending().find((pending) => pending.id === id);
  const where = { store: store.location, kind: ledger.kind.name, prefix: ledger.prefix, key: ledger.name };
  journal.save({ ...where, ...before, id, ...news });
}

/**
 * What the main step noted for this kind in this store.
 * @internal
 */
export function pendingOf<S extends State>(ledgers: Ledgers<S>): { ledger: Ledger<S>; pending: Pending }[] {
  const { journal, store } = ledgers.connection;
  return journal.pending().flatMap((pending) => {
    const { kind = "lock", prefix, key, head } = pending;
    if (kind !== ledgers.kind.name || pending.store.toLowerCase() !== store.location.toLowerCase()) return [];
    const ledger = ledgers.under(prefix).get(key);
    if (head && !ledger.branch.head) ledger.branch.assume(head);
    return { ledger, pending };
  });
}

/**
 * `release` answers whether it ended a hold. Answers those for which it did. A release that fails is only warned of
 * where the end of the job or run does the same.
 * @internal
 */
export async function releasePending<S extends State>(
  ledgers: Ledgers<S>,
  release: (ledger: Ledger<S>, pending: Pending) => Promise<boolean>,
  own = pendingOf(ledgers),
): Promise<Pending[]> {
  const { journal } = ledgers.connection;
  const released = await settleAll(own, async ({ ledger, pending }) => {
    const { id, held } = pending;
    try {
      const hasEnded = await release(ledger, pending);
      journal.forget(id);
      if (held && !hasEnded) await warnOfLoss(ledger, id, ledger.operation());
      return hasEnded ? [pending] : [];
    } catch (error) {
      if (!held?.isBound) throw error;
      warnOfFailedRelease(ledger.operation(), error);
      return [];
    }
  });
  return released.flat();
}
