// An action's main step notes each acquisition before its first write, and its post step undoes what is noted.
import * as v from "valibot";
import type { Pending } from "../../ci/saved-state.js";
import * as input from "../../support/input.js";
import { settleAll } from "../../support/objects.js";
import type { Operation } from "../../support/operation.js";
import type { Connection } from "../commit/connection.js";
import type { Ledger } from "../commit/ledger.js";
import type { Ledgers } from "../commit/ledgers.js";
import type { State } from "../record/state.js";
import { warnHolderOfLoss } from "./loss.js";
import { warnOfFailedRelease } from "./release.js";

/** Options of a recipe's `postUnlock`. */
export interface PostStepOptions {
  /** `${{ job.status }}`: `success`, `failure` or `cancelled`. Without it, no success is assumed. */
  jobStatus?: string;
  signal?: AbortSignal;
}

/** @internal */
export const postStepEntries = { jobStatus: v.optional(v.string("text")), signal: input.signal };

/**
 * One noted acquisition, with its record and an operation for the writes that end it.
 * @internal
 */
export interface Noted<S extends State> {
  ledger: Ledger<S>;
  pending: Pending;
  operation: Operation;
}

/**
 * Leaves `news` for the post step, beside what is already noted under `id`. Returns the whole note.
 * @internal
 */
export function noteForPostStep<S extends State>(ledger: Ledger<S>, id: string, news?: Partial<Pending>): Pending {
  const { journal, store } = ledger.connection;
  const before = journal.pending().find((pending) => pending.id === id);
  const where = { store: store.location, kind: ledger.kind.name, prefix: ledger.prefix, key: ledger.name };
  const pending = { ...where, ...before, id, ...news };
  journal.save(pending);
  return pending;
}

/**
 * A post step cannot release what is taken after it has run. So this is checked around every write of an acquisition,
 * and again before work begins.
 * @internal
 */
export function throwIfStepIsOver({ journal }: Connection): void {
  if (journal.isStepOver()) throw new Error("The step was cancelled, and its post step has run.");
}

/**
 * Those of `notes` that are for this kind in this store. By default the notes are the main step's.
 * @internal
 */
export function notedFor<S extends State>(
  ledgers: Ledgers<S>,
  signal: AbortSignal | undefined,
  notes = ledgers.connection.journal.pending(),
): Noted<S>[] {
  const { store } = ledgers.connection;
  return notes.flatMap((pending) => {
    const { kind = "lock", prefix, key, head, subject } = pending;
    if (kind !== ledgers.kind.name || pending.store.toLowerCase() !== store.location.toLowerCase()) return [];
    const ledger = ledgers.under(prefix).get(key);
    if (head && !ledger.branch.head) ledger.branch.assume(head);
    return { ledger, pending, operation: { ...ledger.writeOperation({ signal }), key: subject ?? ledger.name } };
  });
}

/**
 * Calls `release` for each, which returns whether it ended a hold. Returns those for which it did. If a release fails
 * and the hold ends with the job or run in any case, that is only a warning.
 * @internal
 */
export async function releaseNoted<S extends State>(
  noted: Noted<S>[],
  release: (each: Noted<S>) => Promise<boolean>,
): Promise<Pending[]> {
  const released = await settleAll(noted, async (each) => {
    const { ledger, pending, operation } = each;
    try {
      const hasEnded = await release(each);
      ledger.connection.journal.forget(pending.id);
      if (pending.held && !hasEnded) await warnHolderOfLoss(ledger, pending.id, operation);
      return hasEnded ? [pending] : [];
    } catch (error) {
      if (!pending.held?.isBound) throw error;
      warnOfFailedRelease(operation, error);
      return [];
    }
  });
  return released.flat();
}
