// What a failed git command means. Statuses and git's own messages decide. A server's wording is only quoted.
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
  /** Whether the server was reached, and turned git away before any exchange began. */
  wasTurnedAway?: boolean;
}

// The messages of git, ssh and the system on this machine, which LC_ALL keeps in English.
const NO_ACCESS =
  /authentication failed|could not read (username|password)|permission denied|insufficient permission|read-only file|host key verification|dubious ownership/i;
const NO_REPOSITORY =
  /not a git repository|does not appear to be a git repository|is this a git repository|repository '.*' not found|mismatched algorithms|transport '.*' not allowed|is not a git command|unable to update url base/i;
const UNTRUSTED = /^fatal: unable to access '.*': .*certificate/m;
/** Git's words and JGit's, on whichever side the ref is kept. */
const REF_IN_USE = /\.lock': File exists|failed to lock/;
const CLASH = /'refs\/heads\/(\S+)' exists; cannot create/;

/** A timeout and a rate limit are the only 4xx that ask to be repeated. */
export function isLastingStatus(httpStatus: number | undefined): boolean {
  return httpStatus !== undefined && httpStatus >= 400 && httpStatus < 500 && ![408, 429].includes(httpStatus);
}

/** A `TransientError`, unless the answer was no. */
export function failureError(failure: Failure, location: string, key: string | undefined): LockError {
  const said = quote(failure.stderr);
  if (failure.status === undefined) return new TransientError(`git had no answer from ${location}. ${said}`, { key });
  const own = failure.stderr.replace(/^remote: .*$/gm, "");
  if (UNTRUSTED.test(own)) {
    const cure = `For a private certificate authority, name its file in git's setting "http.sslCAInfo", or in GIT_SSL_CAINFO`;
    return new LockError("INVALID_INPUT", `git does not trust ${location}. ${cure}. ${ASK_THE_DOCTOR} ${said}`, {
      key,
    });
  }
  if (NO_REPOSITORY.test(own)) {
    const cure = "Name a repository that you may see, or a folder that is empty or does not exist yet";
    const message = `${location} is no git repository that can be used. ${cure}. ${ASK_THE_DOCTOR} ${said}`;
    return new LockError("INVALID_INPUT", message, { key });
  }
  if (failure.wasTurnedAway || isLastingStatus(failure.httpStatus) || NO_ACCESS.test(own)) {
    const cure = "Check how the repository is spelt, and that your credentials may read it and write to it";
    return new LockError("PERMISSION_DENIED", `${location} refuses access. ${cure}. ${ASK_THE_DOCTOR} ${said}`, {
      key,
    });
  }
  return new TransientError(`git failed on ${location}. ${said}`, { key });
}

const CURES: Record<RefChange, string> = {
  create: "Have its hooks and rules let you create and update the lock branches, or keep the locks elsewhere",
  update:
    "No hold on it can be taken, renewed or released until its hooks and rules allow updates to the lock branches",
  delete: "Have its hooks and rules allow deleting the lock branches, or leave them be",
};

/** For a change that was turned down though nobody else had moved the branch. */
export function rejectionError(
  words: string,
  change: RefChange,
  branch: string,
  location: string,
  key: string | undefined,
): LockError {
  const other = CLASH.exec(words)?.[1];
  if (other) return clashError(branch, other, key);
  if (REF_IN_USE.test(words)) return new TransientError(`${branch} is in use at ${location}. ${quote(words)}`, { key });
  const message = `${location} refuses to ${change} the branch ${branch}. ${CURES[change]}. ${ASK_THE_DOCTOR} ${quote(words)}`;
  return new LockError("PERMISSION_DENIED", message, { key });
}

const LONGEST_QUOTE = 1500;

function quote(stderr: string): string {
  const words = withoutCredentials(stderr.replace(/^hint:.*$/gm, "").trim());
  return `git said: ${excerpt(words, LONGEST_QUOTE) || "nothing"}`;
}
