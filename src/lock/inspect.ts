// Reading keys without taking them.
import type { Listed } from "../engine/commit/ledgers.js";
import { waitUntilGone } from "../engine/hold/until-gone.js";
import { holderOf } from "../engine/record/holds.js";
import type { Waiting } from "../engine/wait/waiting.js";
import { hasCode } from "../support/errors.js";
import { describeHolders } from "../support/holder.js";
import type { Operation } from "../support/operation.js";
import type { Key } from "./acquire.js";
import type { LockState } from "./record.js";
import { statusOf, type LockStatus } from "./status.js";

export async function waitUntilFree(key: Key, waiting: Waiting): Promise<LockStatus> {
  const view = await waitUntilGone(
    key,
    waiting,
    ({ holders }) => holders,
    (holds) => `"${key.name}" is held by ${describeHolders(holds.map(holderOf))}`,
  );
  return statusOf(key.name, view);
}

export async function list(listed: Listed<LockState>[], operation: Operation): Promise<LockStatus[]> {
  const statuses: LockStatus[] = [];
  for (const { ledger } of listed) {
    try {
      statuses.push(statusOf(ledger.name, await ledger.checkedView(operation)));
    } catch (error) {
      if (!hasCode(error, "CORRUPT_STATE")) throw error;
      statuses.push({ key: ledger.name, locked: true, holders: [], waiters: [], problem: error.message });
    }
  }
  return statuses;
}
