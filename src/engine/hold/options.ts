// The options of every call that takes or ends a hold.
import * as v from "valibot";
import { LATEST_ATTEMPT } from "../../github/jobs.js";
import { mayMeanMonths, MINUTES_NOT_MONTHS } from "../../support/duration.js";
import { wordedError } from "../../support/errors.js";
import * as input from "../../support/input.js";
import type { Log } from "../../support/logger.js";
import { DAY, MINUTE, SECOND } from "../../support/time.js";
import type { Wording } from "../../support/wording.js";
import type { Connection } from "../commit/connection.js";
import type { Hold } from "../record/state.js";
import { waitEntries } from "../wait/waiting.js";

/**
 * For work that has no job to be bound to. A crash then blocks others for minutes, and renewals cost 27 writes an hour.
 */
const DEFAULT_TTL_MS = 5 * MINUTE;

export interface ReleaseOptions {
  /** Recorded in the history. */
  message?: string;
  /** Also deletes the branch, and so the history, unless someone holds or waits or it remembers an `ordinal`. */
  removeKey?: boolean;
  /** A release waits out a rate limit, however long. This stops it. */
  signal?: AbortSignal;
}

/**
 * The shortest ttl leaves a few seconds for a renewal, after the holder's margin. The longest keeps every date valid.
 * @internal
 */
export const ttlSchema = input.pause(5 * SECOND, 3650 * DAY);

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
 * Parses options that may have a `ttl`. A capital M there is minutes, and gets a warning in case months were meant.
 * @internal
 */
export function parseHoldOptions<E extends v.ObjectEntries>(
  log: Log,
  entries: E,
  given: unknown,
  key?: string,
): ReturnType<typeof input.parseOptions<E>> {
  const settings = input.parseOptions(entries, given, key);
  if (mayMeanMonths((given as { ttl?: unknown } | null | undefined)?.ttl))
    log.warn((words) => `${words.subject("ttl")} ${MINUTES_NOT_MONTHS}`);
  return settings;
}

/**
 * What ends a hold, besides its release.
 * @internal
 */
export interface Lifetime {
  heldUntil?: "released" | "job" | "run" | undefined;
  ttl?: number | undefined;
  postUnlock?: boolean | undefined;
  /** The hold is renewed during some work, and released after it. */
  isScoped?: boolean | undefined;
}

/**
 * Adds the default for a hold that must not outlive its process. In Actions the hold is bound to the job, since
 * blocking code such as `execSync` would stall a renewal. Elsewhere it gets a ttl.
 * @internal
 */
export function scoped<S extends Lifetime>({ caller, hasVisibleRuns, liveness }: Connection, given: S): S {
  const settings = { ...given, isScoped: true };
  if (settings.heldUntil !== undefined || settings.ttl !== undefined) return settings;
  const canBind = caller.run && hasVisibleRuns && liveness.canAsk;
  return canBind ? { ...settings, heldUntil: "job" } : { ...settings, ttl: DEFAULT_TTL_MS };
}

/**
 * What binds a hold to the caller's job or run.
 * @internal
 */
export function bindingOf(
  { caller: { run, isAttemptKnown }, hasVisibleRuns, log }: Connection,
  { heldUntil, postUnlock, ttl }: Lifetime,
  key: string,
): Hold["until"] {
  if (heldUntil === undefined || heldUntil === "released") return undefined;
  if (run && !hasVisibleRuns) {
    const advice = (name: string): string => `Give ${name}, so that it ends by itself.`;
    if (ttl === undefined)
      log.warn(
        (words) =>
          `This server cannot be asked whether a job is over, so "${key}" stays held if this job is killed.${words.advice("ttl", advice)}`,
      );
    return undefined;
  }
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
