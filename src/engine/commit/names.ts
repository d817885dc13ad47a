// Two spellings of one name give two locks, which do not keep each other out. These functions find such twins, to warn.
import { hasDigest, keyOf } from "../../store/branch-name.js";
import type { Commit } from "../../store/store.js";
import type { Operation } from "../../support/operation.js";
import { spelledLike } from "../../support/spelling.js";
import { monotonicNow, SECOND } from "../../support/time.js";
import { isReadable, type Kind } from "../record/kind.js";
import type { State } from "../record/state.js";
import type { Connection } from "./connection.js";

/** A warning is not worth delaying the caller for longer. */
const TIMEOUT_MS = 2 * SECOND;

/** The name of the record whose branch is `prefix` and `part`. */
export function nameIn<S extends State>(kind: Kind<S>, prefix: string, part: string, head: Commit): string {
  const record = hasDigest(part) ? kind.decode(head) : undefined;
  return keyOf(prefix, part, record && isReadable(record) ? record.state.name : undefined);
}

/**
 * The names of the records under `prefix`. With a `kind`, digests are resolved to names. Empty if the store is slow or
 * fails.
 */
export async function namesUnder<S extends State>(
  { store }: Connection,
  prefix: string,
  { key, signal }: Operation,
  kind?: Kind<S>,
): Promise<string[]> {
  const operation = { key, signal, log: { info() {}, warn() {} }, deadline: monotonicNow() + TIMEOUT_MS };
  const names: string[] = [];
  try {
    const parts = (await store.names?.(prefix, operation))?.map((branch) => branch.slice(prefix.length));
    if (parts && !(kind && parts.some(hasDigest))) return parts;
    for await (const { branch, head } of store.list(prefix, operation)) {
      const part = branch.slice(prefix.length);
      names.push(kind ? nameIn(kind, prefix, part, head) : part);
    }
  } catch {
    // The names serve only a warning, so their absence must not fail the call.
  }
  return names;
}

export function warnOfTwins(name: string, names: string[], { log }: Operation): void {
  const twins = spelledLike(name, names).filter((other) => other !== name);
  if (twins.length === 0) return;
  const listed = [...new Set(twins)].map((twin) => `"${twin}"`).join(", ");
  log.warn(
    `"${name}" differs only in spelling from ${listed}, which exists. They do not keep each other out: if they guard one thing, spell them alike.`,
  );
}
