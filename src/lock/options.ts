import * as v from "valibot";
import { holdEntries, parseHoldOptions, releaseEntries, type ReleaseOptions } from "../engine/hold/options.js";
import type { Duration } from "../support/duration.js";
import { wordedError } from "../support/errors.js";
import type { Holder } from "../support/holder.js";
import * as input from "../support/input.js";
import type { Log } from "../support/logger.js";
import type { Wording } from "../support/wording.js";
import { MAX_HOLDERS } from "./rules.js";

export interface AcquireOptions {
  /** Why. Any text, up to 8 KiB. */
  message?: string;
  /** The longest wait. By default there is none, and a held key is `LOCK_HELD` at once. */
  wait?: Duration;
  /**
   * Cancels the acquisition, which leaves the line and rejects with the signal's reason. Where an outcome is recorded,
   * an abort during the work means that the work was stopped. So bound the wait with `wait`, and not with a timeout
   * signal.
   */
  signal?: AbortSignal;
  /** Called whenever the holders or the place in line change. The front is place 1. */
  onWait?: (progress: { key: string; holders: Holder[]; place: number }) => void;
  /**
   * The longest pause between polls. By default the first waiter's grows with the hold's age, up to 7 s, and others
   * sleep longer.
   */
  pollInterval?: Duration;
  /**
   * The same, but only for polls that use no rate limit: the first waiter's, and any while nothing changes.
   * @internal
   */
  quietPollInterval?: Duration;
  /**
   * The hold also ends when this job or run attempt has completed. `"job"` without a job id means `"run"`.
   * @defaultValue `"released"`
   */
  heldUntil?: "released" | "job" | "run";
  /** The hold ends this long after it was taken or renewed, by the store's clock. At least 5 seconds. */
  ttl?: Duration;
  /** Records the attempt for {@link Locks.postUnlock}, before the first write. Implies `heldUntil: "job"`. */
  postUnlock?: boolean;
  /** A label such as `pr:12`, to release by. On its own it lets nobody in. */
  owner?: string;
  /** Enters, past the line, where every holder has this `owner`. Each hold is released on its own. */
  reentrant?: boolean;
  /**
   * Up to this many hold the key at once, at most 100. A number unlike the present holders' is `INVALID_INPUT`.
   * @defaultValue 1
   */
  maxHolders?: number;
  /** A reader: up to 100 hold the key together, never beside an exclusive holder. */
  shared?: boolean;
  /**
   * Higher is served first; equal, in order of arrival. No holder is put out.
   * @defaultValue 0
   */
  priority?: number;
  /** Such as a run number. It is refused with `SUPERSEDED` once a higher one has held the key. */
  ordinal?: number;
}

/** Which holds to end: one by its id, all of one owner, or by force all that there are. */
export type ReleaseTarget = { id: string } | { owner: string } | { force: true };

const acquireEntries = {
  ...holdEntries,
  quietPollInterval: v.optional(input.pause(1)),
  message: v.optional(input.message, ""),
  onWait: v.optional(input.callback<NonNullable<AcquireOptions["onWait"]>>()),
  postUnlock: v.optional(input.flag),
  owner: v.optional(input.label),
  reentrant: v.optional(input.flag),
  maxHolders: v.optional(input.wholeNumber(1, MAX_HOLDERS), 1),
  shared: v.optional(input.flag),
  priority: v.optional(input.wholeNumber(), 0),
  ordinal: v.optional(input.wholeNumber()),
};

/** @internal */
export type AcquireSettings = v.InferOutput<v.StrictObjectSchema<typeof acquireEntries, undefined>>;

/** @internal */
export function parseAcquireOptions(options: unknown, key: string, log: Log): AcquireSettings {
  const settings = parseHoldOptions(log, acquireEntries, options, key);
  if (settings.reentrant && settings.owner === undefined) {
    const wording: Wording = (words) =>
      `${words.subject("reentrant")} needs ${words.name("owner")}, to tell whose holds may be joined.`;
    throw wordedError("INVALID_INPUT", wording, { key, option: "reentrant" });
  }
  if (settings.shared && settings.maxHolders > 1) {
    const wording: Wording = (words) =>
      `${words.name("shared")} and ${words.name("maxHolders")} exclude each other. Choose one.`;
    throw wordedError("INVALID_INPUT", wording, { key, option: "shared" });
  }
  return { ...settings, heldUntil: settings.heldUntil ?? (settings.postUnlock ? "job" : undefined) };
}

/** @internal */
export function parseReleaseTarget(options: unknown, key: string): [ReleaseTarget, ReleaseOptions] {
  const targetEntries = { id: v.optional(input.label), owner: v.optional(input.label), force: v.optional(input.flag) };
  const { id, owner, force, ...rest } = input.parseOptions({ ...targetEntries, ...releaseEntries }, options, key);
  const targets: ReleaseTarget[] = [
    ...(id ? [{ id }] : []),
    ...(owner ? [{ owner }] : []),
    ...(force ? [{ force }] : []),
  ];
  if (targets[0] && targets.length === 1) return [targets[0], rest];
  const wording: Wording = (words) =>
    `A release needs exactly one of ${words.name("id")}, ${words.name("owner")} and ${words.subject("force", '"force: true"')}.`;
  throw wordedError("INVALID_INPUT", wording, { key });
}
