import { LockError } from "../support/errors.js";
import { byteLength, excerpt } from "../support/text.js";

/** GitHub allows 255 bytes for the whole ref. */
const MAX_BRANCH_BYTES = 255 - "refs/heads/".length;

const REFUSED: [pattern: RegExp, why: string][] = [
  [/ /, "it has a space"],
  // eslint-disable-next-line no-control-regex -- git refuses exactly these
  [/[\x00-\x1f\x7f]/, "it has a control character or a line break"],
  [/\p{Cs}/u, "it is not valid Unicode"],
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
  return REFUSED.find(([pattern]) => pattern.test(branch))?.[1];
}

/** The key without the spaces around it, once it is known to make a valid branch after `prefix`. */
export function parseKey(prefix: string, given: unknown): string {
  const key = typeof given === "string" ? given.trim() : "";
  if (!key) throw new LockError("INVALID_INPUT", 'The key is empty or is not text. Pass a name such as "production".');
  const problem = branchNameProblem(prefix + key);
  if (problem === undefined) return key;
  const message = `The key "${excerpt(key, 80)}" makes no valid branch name: ${problem}. Use letters, digits, "-", "_" and "/".`;
  throw new LockError("INVALID_INPUT", message, { key });
}

/** Git keeps refs as paths, so `a` and `a/b` cannot both exist. */
export function clashes(branch: string, other: string): boolean {
  return other.startsWith(`${branch}/`) || branch.startsWith(`${other}/`);
}

export function clashError(branch: string, other: string, key: string | undefined): LockError {
  const message = `The branch "${branch}" clashes with "${other}": git cannot keep a name as both a branch and a folder. Choose another key, or remove "${other}".`;
  return new LockError("INVALID_INPUT", message, { key });
}
