// Several keys at once, for the command line and the action, where a group's ids travel as one list.
import type { Lock } from "../engine/hold/lease.js";
import { LockError } from "../support/errors.js";
import { splitList } from "../support/input.js";

/** The distinct keys of a list, which must not be empty. `name` is what an error calls the list. */
export function keysIn(given: string, name: string): string[] {
  const keys = [...new Set(splitList(given, name))];
  if (keys.length === 0) throw new LockError("INVALID_INPUT", `${name} names no key.`);
  return keys;
}

/** Pairs each key with its id. `ids` lists them in the keys' order. */
export function pairUp(keys: string[], ids: string, name: string): { key: string; id: string }[] {
  const listed = keys.length === 1 ? [ids] : splitList(ids, name);
  if (listed.length === keys.length) return keys.map((key, index) => ({ key, id: listed[index] ?? "" }));
  throw new LockError(
    "INVALID_INPUT",
    `${name} needs an id for each of ${keys.length} keys, but has ${listed.length}.`,
  );
}

/**
 * The values that tell a later step or a command about the holds. Several keys are a JSON array, since a key may have a
 * comma.
 */
export function describeGroup(locks: Lock[], isList: boolean): { key: string; id: string; fencingToken: string } {
  const keys = locks.map(({ key }) => key);
  return {
    key: isList ? JSON.stringify(keys) : keys.join(),
    id: locks.map(({ id }) => id).join(),
    fencingToken: locks.map(({ fencingToken }) => fencingToken).join(),
  };
}
