// Tells two callers of one turn apart where there is no job id, by where each of them runs.
import { createHash } from "node:crypto";
import { hostname } from "node:os";
import type { Caller } from "../../ci/caller.js";
import { variable } from "../../ci/context.js";

/** Hex digits. Only the few callers of one turn are ever compared. */
const LENGTH = 12;

export interface CallerId {
  /** The same for every process of one job. It is a digest, so the record shows no machine's name. */
  id: string;
  /** Whether no other job can have this id at the same time. Two scripts on one laptop share theirs. */
  isUnique: boolean;
}

/** In Actions the id is the runner's, which runs one job at a time. Elsewhere it is the machine's and the build's. */
export function callerIdOf({ runUrl }: Caller): CallerId {
  const runner = [variable("RUNNER_NAME"), variable("RUNNER_TEMP")];
  const isUnique = runner.some((part) => part !== undefined);
  const place = JSON.stringify(isUnique ? runner : [hostname(), runUrl]);
  return { id: createHash("sha256").update(place).digest("hex").slice(0, LENGTH), isUnique };
}
