// Turns a failed git command into a LockError. Only statuses and git's own messages decide which error it is. A
// server's wording varies, so it is only quoted.
import { ASK_THE_DOCTOR } from "../../github/failures.js";
import type { RefChange } from "../../github/rules.js";
import { LockError, TransientError } from "../../support/errors.js";
import { excerpt } from "../../support/text.js";
import { clashError } from "../branch-name.js";
import { withoutCredentials } from "./location.js";
import type { Exit } from "./program.js";

/** How a command ended, and what could be seen of its connection, if it had one. */
export interface Failure extends Exit {
  /** The status of the HTTP reply that git gave up on. */
  httpStatus?: number | undefined;
  /** The server was reached, and denied access before the git protocol began. */
  wasDenied?: boolean;
}

// The messages of git, ssh and the system on this machine, which LC_ALL keeps in English.
const NO_ACCESS =
  /authentication failed|could not read (username|password)|permission denied|insufficient permission|read-only file|host key verification|dubious ownership/i;
const NO_REPOSITORY =
  /not a git repository|does not appear to be a git repository|is this a git repository|repository '.*' not found|mismatched algorithms|transport '.*' not allowed|is not a git command|unable to update url base/i;
const UNTRUSTED = /^fatal: unable to access '.*': .*certificate/m;
/** How git and JGit report a ref that another process has locked, here or on the server. */
const REF_IN_USE = /\.lock': File exists|failed to lock/;
const CLASH = /'refs\/heads\/(\S+)' exists; cannot create/;

/** Whether a retry would get the same status. Of the 4xx, only a timeout (408) and a rate limit (429) are temporary. */
export function isPermanentStatus(httpStatus: number | undefined): boolean {
  return httpStatus !== undefined && httpStatus >= 400 && httpStatus < 500 && ![408, 429].includes(httpStatus);
}

/**
 * The error for a failed command. It is a `TransientError`, which is retried, unless the failure is known to be
 * permanent.
 */
export function failureError(failure: Failure, location: string, key: string | undefined): LockError {
  const said = quote(failure.stderr);
  if (failure.status === undefined) return new TransientError(`git had no answer from ${location}. ${said}`, { key });
  const localOutput = failure.stderr.replace(/^remote: .*$/gm, "");
  if (UNTRUSTED.test(localOutput)) {
    const advice = `For a private certificate authority, name its file in git's setting "http.sslCAInfo", or in GIT_SSL_CAINFO`;
    return new LockError("INVALID_INPUT", `git does not trust ${location}. ${advice}. ${ASK_THE_DOCTOR} ${said}`, {
      key,
    });
  }
  if (NO_REPOSITORY.test(localOutput)) {
    const advice = "Name a repository that you have access to, or a folder that is empty or does not exist yet";
    const message = `${location} is not a usable git repository. ${advice}. ${ASK_THE_DOCTOR} ${said}`;
    return new LockError("INVALID_INPUT", message, { key });
  }
  if (failure.wasDenied || isPermanentStatus(failure.httpStatus) || NO_ACCESS.test(localOutput)) {
    const advice = "Check how the repository is spelt, and that your credentials may read it and write to it";
    return new LockError("PERMISSION_DENIED", `${location} refuses access. ${advice}. ${ASK_THE_DOCTOR} ${said}`, {
      key,
    });
  }
  return new TransientError(`git failed on ${location}. ${said}`, { key });
}

const ADVICE: Record<RefChange, string> = {
  create: "Have its hooks and rules let you create and update the lock branches, or keep the locks elsewhere",
  update:
    "No hold on it can be taken, renewed or released until its hooks and rules allow updates to the lock branches",
  delete: "Have its hooks and rules allow deleting the lock branches, or do not remove them",
};

/** The error for a change that was rejected although nobody else had moved the branch. */
export function rejectionError(
  output: string,
  change: RefChange,
  branch: string,
  location: string,
  key: string | undefined,
): LockError {
  const other = CLASH.exec(output)?.[1];
  if (other) return clashError(branch, other, key);
  if (REF_IN_USE.test(output))
    return new TransientError(`${branch} is in use at ${location}. ${quote(output)}`, { key });
  const message = `${location} refuses to ${change} the branch ${branch}. ${ADVICE[change]}. ${ASK_THE_DOCTOR} ${quote(output)}`;
  return new LockError("PERMISSION_DENIED", message, { key });
}

/** Enough for a hook's explanation of several lines, while a whole error page is cut. */
const MAX_QUOTE_LENGTH = 1500;

function quote(stderr: string): string {
  const words = withoutCredentials(stderr.replace(/^hint:.*$/gm, "").trim());
  return `git said: ${excerpt(words, MAX_QUOTE_LENGTH) || "nothing"}`;
}
