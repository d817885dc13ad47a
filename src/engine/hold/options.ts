// The options of anything that takes or ends a hold.
import * as v from "valibot";
import { LATEST_ATTEMPT } from "../../github/jobs.js";
import { wordedError } from "../../support/errors.js";
import * as input from "../../support/input.js";
import { DAY, MINUTE, SECOND } from "../../support/time.js";
import type { Wording } from "../../support/wording.js";
import type { Connection } from "../commit/connection.js";
import type { Hold } from "../record/state.js";
import { waitEntries } from "../wait/waiting.js";

const DEFAULT_TTL_MS = 5 * MINUTE;

export interface ReleaseOptions {
  /** Recorded in the history. */
  message?: string;
  /** Also deletes the branch, and so the history, unless someone holds or waits or it remembers an `ordinal`. */
  removeKey?: boolean;
  /** A release waits out a rate limit, however long. This stops it. */
  signal?: AbortSignal;
}

/** @internal */
export const ttlSchema = input.duration(5 * SECOND, 3650 * DAY);

/** @internal */
export const holdEntries = {
  ...waitEntries,
  wait: v.optional(input.pause(), 0),
  heldUntil: v.optional(input.oneOf("released", "job", "run")),
  ttl: v.optional(ttlSchema),
};

/**
 * The options of a write that waits for nobody. They bound its wait for a rate limit.
 * @internal
 */
export const writeEntries = { wait: v.optional(input.pause()), signal: input.signal };

/** @internal */
export const releaseEntries = {
  message: v.optional(input.message),
  removeKey: v.optional(input.flag),
  signal: input.signal,
};

/** @internal */
export const pruneEntries = { idleFor: input.duration(), dryRun: v.optional(input.flag, false), signal: input.signal };

/**
 * What ends a hold, besides its release.
 * @internal
 */
export interface Lifetime {
  heldUntil?: "released" | "job" | "run" | undefined;
  ttl?: number | undefined;
  postUnlock?: boolean | undefined;
  /** It is renewed during some work, and released after it. */
  isScoped?: boolean | undefined;
}

/**
 * Settings for a hold that must not outlive its process: bound to the job in Actions, where blocking code
 * such as `execSync` would stall a renewal, and elsewhere with a ttl.
 * @internal
 */
export function scoped<S extends Lifetime>({ caller, liveness }: Connection, given: S): S {
  const settings = { ...given, isScoped: true };
  if (settings.heldUntil !== undefined || settings.ttl !== undefined) return settings;
  return caller.run && liveness.canAsk ? { ...settings, heldUntil: "job" } : { ...settings, ttl: DEFAULT_TTL_MS };
}

/**
 * What binds a hold to the caller's job or run.
 * @internal
 */
export function bindingOf(
  { caller: { run, isAttemptKnown } }: Connection,
  { heldUntil, postUnlock }: Lifetime,
  key: string,
): Hold["until"] {
  if (heldUntil === undefined || heldUntil === "released") return undefined;
  if (run)
    return {
      attempt: isAttemptKnown ? run.runAttempt : LATEST_ATTEMPT,
      job: heldUntil === "job" ? run.jobId : undefined,
    };
  const option = postUnlock && heldUntil === "job" ? "postUnlock" : "heldUntil";
  const wording: Wording = (words) => {
    const orContext = words.isLibrary ? ', or give a "context" with repository and runId' : "";
    return `${words.subject(option)} needs a workflow run.${words.advice("ttl", (name) => `Outside GitHub Actions use ${name}${orContext}.`)}`;
  };
  throw wordedError("INVALID_INPUT", wording, { key, option });
}
