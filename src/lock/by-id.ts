// Asserting and renewing a hold from a process that has only its id.
import { whoIs } from "../ci/caller.js";
import { findHold, holderOf, renew } from "../engine/record/holds.js";
import type { Hold, View } from "../engine/record/state.js";
import { LockError } from "../support/errors.js";
import { describeHolders, type Holder } from "../support/holder.js";
import type { Key } from "./acquire.js";
import type { LockState } from "./record.js";

const CHECK_HOLDERS = { jobsToCheck: ({ state }: View<LockState>): Hold[] => state.holders };

export function assertHeld(key: Key, id: string): Promise<void> {
  return key.update<undefined>(
    key.operation(),
    ({ state }) => (findHold(state, id) ? { result: undefined } : notHolder(key, state, id)),
    CHECK_HOLDERS,
  );
}

/** A renewal never makes a hold end sooner, since its holder may be counting on the time that it has. */
export async function renewById(key: Key, id: string, ttlMs: number, signal: AbortSignal | undefined): Promise<Holder> {
  const hold = await key.update<Hold>(
    key.writeOperation({ signal }),
    (view) => {
      const held = findHold(view.state, id);
      if (!held) return notHolder(key, view.state, id);
      if (held.expiresAt === undefined) return { result: held };
      const write = renew(view, id, ttlMs, whoIs(key.connection.caller));
      return { result: findHold(write.state, id) ?? held, write, priorityWriters: view.state.holders.length };
    },
    CHECK_HOLDERS,
  );
  if (hold.expiresAt === undefined)
    key.connection.log.warn(
      `The hold on "${key.name}" has no ttl to renew, and was given none. It still does not expire.`,
    );
  return holderOf(hold);
}

function notHolder({ name }: Key, state: LockState, id: string): LockError {
  const holders = state.holders.map(holderOf);
  const status = holders.length > 0 ? `It is held by ${describeHolders(holders)}.` : "It is free.";
  return new LockError("NOT_HOLDER", `The id ${id} does not hold "${name}". ${status} Acquire it before going on.`, {
    key: name,
    holders,
  });
}
