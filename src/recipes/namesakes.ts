// A key and a recipe's record with the same name do not keep each other out. This asks the recipes for such records.
import type { Connection } from "../engine/commit/connection.js";
import { namesUnder } from "../engine/commit/names.js";
import { KEY_PREFIX } from "../engine/connect.js";
import type { Operation } from "../support/operation.js";
import { monotonicNow, SECOND } from "../support/time.js";
import { RECIPES } from "./registry.js";

/** A warning is not worth a longer delay. */
const TIMEOUT_MS = 2 * SECOND;

/** Warns of what the recipes hold under a key's name. If the store fails or is slow, it says nothing. */
export async function warnOfNamesakes(given: Connection, key: string, { log, signal }: Operation): Promise<void> {
  // The lock action spells out the keys' default prefix. A recipe's branch has no prefix by default.
  const connection = given.keyPrefix === KEY_PREFIX ? { ...given, keyPrefix: undefined } : given;
  const operation = { key, signal, log: { info() {}, warn() {} }, deadline: monotonicNow() + TIMEOUT_MS };
  for (const { name, describeNamesakes } of RECIPES) {
    if (!describeNamesakes) continue;
    // Most stores have no such branch, and then the recipe's code need not be loaded.
    const records = await namesUnder(connection, `${connection.keyPrefix ?? ""}${name}__`, operation);
    const warnings = records.length > 0 ? await describeNamesakes(connection, key, operation).catch(() => []) : [];
    for (const warning of warnings) log.warn(warning);
  }
}
