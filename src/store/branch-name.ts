// Maps keys to branch names and back. A key that git would refuse as a name gets a branch named by its digest.
import { createHash } from "node:crypto";
import { LockError } from "../support/errors.js";
import { byteLength, excerpt } from "../support/text.js";

/** GitHub allows 255 bytes for the whole ref. */
const MAX_BRANCH_BYTES = 255 - "refs/heads/".length;

/** A key is stored in its record, and must leave most of the record's 64 KiB for holders and waiters. */
const MAX_KEY_BYTES = 8 * 1024;
/** Enough of a key to recognise its branch by, while the name stays short. */
const READABLE_PART_LENGTH = 40;
/** 128 bits, so that no two keys ever share a branch. */
const DIGEST_LENGTH = 32;
const DIGEST_SUFFIX = new RegExp(`--[0-9a-f]{${DIGEST_LENGTH}}((?:--run-\\d+)?)$`);

type Problems = [pattern: RegExp, why: string][];

const INVALID_TEXT: Problems = [
  // eslint-disable-next-line no-control-regex -- git refuses exactly these
  [/[\x00-\x1f\x7f]/, "it has a control character or a line break"],
  [/\p{Cs}/u, "it is not valid Unicode"],
];

const INVALID_BRANCH_NAME: Problems = [
  ...INVALID_TEXT,
  [/ /, "it has a space"],
  [/[~^:?*[\\]/, "it has one of ~ ^ : ? * [ \\"],
  [/\.\./, 'it has ".."'],
  [/@\{/, 'it has "@{"'],
  [/^\/|\/\/|\/$/, "it has a slash at an end, or two in a row"],
  [/(^|\/)\./, "a part of it begins with a dot"],
  [/\.lock(\/|$)/, 'a part of it ends in ".lock"'],
  [/\.$/, "it ends in a dot"],
  [/^-/, "it begins with a hyphen"],
  [/^(HEAD|@|[0-9a-fA-F]{40}|[0-9a-fA-F]{64})$|^refs\//, "it reads as a commit or a full ref"],
];

/** Why git or GitHub would refuse a branch of this name, if they would. */
export function branchNameProblem(branch: string): string | undefined {
  if (byteLength(branch) > MAX_BRANCH_BYTES) return `it is longer than GitHub's ${MAX_BRANCH_BYTES} bytes`;
  return INVALID_BRANCH_NAME.find(([pattern]) => pattern.test(branch))?.[1];
}

/** Checks a key, and returns it trimmed. Any single line of text is a valid key. */
export function parseKey(given: unknown): string {
  const key = typeof given === "string" ? given.trim() : "";
  if (!key) throw new LockError("INVALID_INPUT", 'The key is empty or is not text. Pass a name such as "production".');
  const tooLong = byteLength(key) > MAX_KEY_BYTES ? `it is longer than ${MAX_KEY_BYTES / 1024} KiB` : undefined;
  const problem = INVALID_TEXT.find(([pattern]) => pattern.test(key))?.[1] ?? tooLong;
  if (problem === undefined) return key;
  throw new LockError("INVALID_INPUT", `The key "${excerpt(key, 80)}" cannot be used: ${problem}.`, { key });
}

/**
 * The part of the key's branch name that follows `prefix`. It is the key itself if git accepts that. Otherwise it is a
 * few of the key's words, for people to read, and a digest of the whole key. That name is in lower case and has no
 * slash, so every file system can store it.
 */
export function branchPartOf(prefix: string, key: string, suffix = ""): string {
  if (!branchNameProblem(prefix + key) && !branchNameProblem(prefix + key + suffix)) return key + suffix;
  const digest = createHash("sha256").update(key).digest("hex").slice(0, DIGEST_LENGTH);
  const words =
    key
      .toLowerCase()
      .match(/[a-z0-9]+/g)
      ?.join("-")
      .slice(0, READABLE_PART_LENGTH) ?? "key";
  const part = `${words}--${digest}${suffix}`;
  const problem = branchNameProblem(prefix + part);
  if (problem === undefined) return part;
  const message = `The key "${excerpt(key, 80)}" makes no valid branch name after the prefix: ${problem}. Use a shorter prefix.`;
  throw new LockError("INVALID_INPUT", message, { key });
}

/**
 * The inverse of {@link branchPartOf}. A digest cannot be reversed, so the record stores the key. `stored` is
 * untrusted, and is used only if it gives the same digest.
 */
export function keyOf(prefix: string, part: string, stored: string | undefined): string {
  const suffix = DIGEST_SUFFIX.exec(part)?.[1];
  if (suffix === undefined || !stored?.endsWith(suffix)) return part;
  const key = stored.slice(0, stored.length - suffix.length);
  try {
    return branchPartOf(prefix, parseKey(key), suffix) === part ? stored : part;
  } catch {
    return part;
  }
}

export function hasDigest(part: string): boolean {
  return DIGEST_SUFFIX.test(part);
}

/** Why Windows cannot fetch a branch of this name, if it cannot. */
export function windowsProblem(branch: string): string | undefined {
  const character = /[|"<>]/.exec(branch)?.[0];
  return (
    character && `Windows cannot have ${character} in a file's name, so git fails there to fetch the branch ${branch}`
  );
}

/** Git keeps refs as paths, so `a` and `a/b` cannot both exist. */
export function clashes(branch: string, other: string): boolean {
  return other.startsWith(`${branch}/`) || branch.startsWith(`${other}/`);
}

export function clashError(branch: string, other: string, key: string | undefined): LockError {
  const instead =
    key !== undefined && branch.endsWith(key)
      ? `Use the key "${key}/", which gets a flat branch`
      : "Choose another key";
  const message = `The branch "${branch}" clashes with "${other}": git cannot keep a name as both a branch and a folder. ${instead}, or remove "${other}".`;
  return new LockError("INVALID_INPUT", message, { key });
}
