// The root action's main step. It imports single files, since the library's index would load every recipe too.
import type { AcquireOptions, Holder, Locks } from "branch-lock";
import { describeGroup, keysIn, pairUp } from "../../src/lock/several.js";
import { createLocks } from "../../src/locks.js";
import { hasCode, isHeld, LockError } from "../../src/support/errors.js";
import { settleAll } from "../../src/support/objects.js";
import { formatTime } from "../../src/support/time.js";
import { NO_OPTIONS, Words } from "../../src/support/wording.js";
import {
  cameOutEmpty,
  checkKey,
  choice,
  CONNECTION_INPUTS,
  flag,
  invalid,
  keepForPostStep,
  number,
  refusal,
  required,
  secondsAsMs,
  text,
  warnOfEmpty,
} from "./inputs.js";
import { connection, log, runStep, setOutputs } from "./step.js";

type Mode = (locks: Locks, signal: AbortSignal) => Promise<void>;

const KEY_INPUTS = ["key", "any_of", "all_of"];
/**
 * For waiters behind the first. In a line that moves, nearly each of their polls uses rate limit, and polling sooner
 * gains nothing.
 */
const SHORTEST_INTERVAL_MS = 10_000;

const INPUT_NAMES = {
  id: "lock_id",
  message: "message",
  pollInterval: "wait_interval_seconds",
  postUnlock: "post_unlock",
  heldUntil: "held_until",
  ttl: "ttl",
  owner: "owner",
  reentrant: "reentrant",
  maxHolders: "max_holders",
  shared: "shared",
  priority: "priority",
  ordinal: "ordinal",
};

/** The consequence if one of these inputs is empty, for the warning. */
const WHEN_EMPTY = {
  post_unlock: "the post step releases nothing",
  held_until: "the default applies",
  ttl: "the hold does not expire",
  ordinal: "an older run is not refused",
  fail_if_locked: "a held key does not fail the step",
};

/** An error's message for a step that succeeds all the same, and so needs no advice. */
function withoutAdvice(error: LockError): string {
  return new Words(NO_OPTIONS).explain(error);
}

/** The keys, from whichever of the inputs was given. `allowed` are those that this mode takes. */
function keysFrom(...allowed: string[]): string[] {
  const [name, other] = KEY_INPUTS.filter((each) => text(each) !== undefined);
  if (name === undefined) {
    const empty = KEY_INPUTS.find(cameOutEmpty);
    throw refusal(`The key is ${empty ? "empty" : "missing"}. Give it as the input "${empty ?? "key"}".`);
  }
  if (other) throw refusal(`Give the input "${name}" or "${other}", not both.`);
  if (!allowed.includes(name)) throw refusal(`This mode does not take "${name}". Give "${allowed.join('" or "')}".`);
  const keys = name === "key" ? [required(name)] : keysIn(required(name), `The input "${name}"`);
  return keys.map((key) => checkKey(name, key));
}

/** The holds that `lock_id` names. */
function holdsById(): { key: string; id: string }[] {
  const [keys, ids] = [keysFrom("key", "all_of"), text("lock_id")];
  if (ids === undefined || ids === "any")
    throw refusal('The input "lock_id" must be the output of a step that locked.');
  return pairUp(keys, ids, 'The input "lock_id"');
}

async function lock(locks: Locks, signal: AbortSignal): Promise<void> {
  const [keys, isAll] = [keysFrom(...KEY_INPUTS), text("all_of") !== undefined];
  const interval = secondsAsMs("wait_interval_seconds");
  const [mayBeHeld, mayBeSuperseded] = [flag("ignore_already_locked_error"), flag("ignore_superseded_error")];
  // Read now, so that a mistake shows before there is a hold for the post step to release.
  flag("remove_key_when_unlock");
  if (flag("post_unlock")) keepForPostStep([...CONNECTION_INPUTS, "message", "remove_key_when_unlock"]);
  try {
    const options = {
      signal,
      message: text("message"),
      wait: secondsAsMs("max_wait_seconds"),
      pollInterval: interval === undefined ? undefined : Math.max(interval, SHORTEST_INTERVAL_MS),
      quietPollInterval: interval || undefined,
      postUnlock: flag("post_unlock"),
      heldUntil: text("held_until") as AcquireOptions["heldUntil"],
      ttl: text("ttl"),
      owner: text("owner"),
      reentrant: flag("reentrant"),
      maxHolders: number("max_holders"),
      shared: flag("shared"),
      priority: number("priority"),
      ordinal: number("ordinal"),
    };
    const taken = isAll ? (await locks.acquireAll(keys, options)).locks : [await locks.acquireAny(keys, options)];
    const { key, id, fencingToken } = describeGroup(taken, isAll);
    setOutputs({
      locked: true,
      already_locked: false,
      superseded: false,
      key,
      lock_id: id,
      fencing_token: fencingToken,
    });
  } catch (error) {
    const superseded = hasCode(error, "SUPERSEDED");
    setOutputs({ locked: false, already_locked: isHeld(error), superseded });
    if (!(error instanceof LockError)) throw error;
    if (error.id) setOutputs({ key: error.key, lock_id: error.id });
    if (!(superseded ? mayBeSuperseded : mayBeHeld && isHeld(error))) throw error;
    log.info(withoutAdvice(error));
  }
}

async function unlock(locks: Locks, signal: AbortSignal): Promise<void> {
  // An id that was given, but is empty, is the output of a lock step that took nothing.
  if (cameOutEmpty("lock_id")) return log.info("lock_id is empty, so there is no hold to end.");
  const options = { message: text("message"), removeKey: flag("remove_key_when_unlock"), signal };
  const owner = text("owner");
  // A key that came out empty never stands for every key.
  const hasKey = KEY_INPUTS.some((name) => text(name) !== undefined || cameOutEmpty(name));
  const hasId = (text("lock_id") ?? "any") !== "any";
  let ended: unknown[];
  if (hasId) ended = await settleAll(holdsById(), ({ key, id }) => locks.release(key, { id, ...options }));
  else if (cameOutEmpty("owner")) throw invalid("owner", "a name, or be left out to free any holder");
  else if (owner && !hasKey) ended = await locks.releaseOwner(owner, options);
  else {
    const target = owner ? { owner } : { force: true as const };
    ended = await settleAll(keysFrom("key", "all_of"), (key) => locks.release(key, { ...target, ...options }));
  }
  if (!ended.some(Boolean)) log.info("There was no such hold to end.");
  // A forced release has said whom it put out.
  else if (hasId || owner) log.info("Unlocked.");
}

async function assert(locks: Locks): Promise<void> {
  await settleAll(holdsById(), async ({ key, id }) => {
    await locks.assertHeld(key, id);
    log.info(`The id ${id} holds "${key}".`);
  });
}

async function renew(locks: Locks, signal: AbortSignal): Promise<void> {
  const ttl = required("ttl");
  await settleAll(holdsById(), async ({ key, id }) => {
    const { expiresAt } = await locks.renew(key, id, { ttl, signal });
    if (expiresAt) log.info(`The hold on "${key}" lasts until ${formatTime(expiresAt)}.`);
  });
}

async function check(locks: Locks, signal: AbortSignal): Promise<void> {
  const [key = ""] = keysFrom("key");
  const mustBeFree = flag("fail_if_locked");
  const pollInterval = secondsAsMs("wait_interval_seconds") || undefined;
  const held = await locks
    .waitUntilFree(key, { wait: secondsAsMs("max_wait_seconds") ?? 0, pollInterval, signal })
    .then(
      () => undefined,
      (error: unknown) => {
        if (isHeld(error)) return error;
        throw error;
      },
    );
  const holder = held?.holders?.at(-1);
  const result = holder ? recordOf("lock", holder, holder.acquiredAt) : await lastRecord(locks, key);
  setOutputs({ locked: held !== undefined, already_locked: held !== undefined, result: JSON.stringify(result) });
  if (held && mustBeFree) throw held;
  log.info(held ? withoutAdvice(held) : "The key is free.");
}

async function lastRecord(locks: Locks, key: string): Promise<object> {
  for await (const entry of locks.history(key, { limit: 1 })) return recordOf("unlock", entry, entry.date);
  return {};
}

/** lock-action's `result`. */
function recordOf(
  state: string,
  { message, actor, runUrl, pullRequest }: Omit<Holder, "acquiredAt">,
  date: Date,
): object {
  return {
    message,
    state,
    actor,
    github_actions_workflow_run_url: runUrl ?? "",
    pull_request_number: pullRequest,
    datetime: formatTime(date),
  };
}

await runStep(INPUT_NAMES, async (signal) => {
  const mode = choice<Mode>("mode", { lock, unlock, check, assert, renew });
  warnOfEmpty(WHEN_EMPTY);
  // An empty prefix is a choice: the branch is then the key itself.
  await mode(createLocks(connection({ keyPrefix: text("key_prefix") ?? "" })), signal);
});
