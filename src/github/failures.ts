// Turns GitHub's error replies into LockErrors. A request that gets no reply at all is handled in unreachable.ts.
import * as v from "valibot";
import { formatDuration } from "../support/duration.js";
import { LockError, TransientError, type LockErrorCode } from "../support/errors.js";
import { excerpt } from "../support/text.js";
import { MINUTE, SECOND } from "../support/time.js";
import { worded, type Wording } from "../support/wording.js";

export interface Reply {
  status: number;
  headers: Record<string, string | number | undefined>;
  data: unknown;
}

/** What a request was for. Error messages are built from it. */
export interface Purpose {
  key: string | undefined;
  repository: string;
  /** The permission that the request needs, such as `contents: write`. */
  permission: string;
  /** What a 404 says is missing, such as `run 12`. The default is the repository. */
  subject?: string | undefined;
}

export const ASK_THE_DOCTOR = '"branch-lock doctor" checks the whole set-up.';

/**
 * How GitHub words a refusal by a ruleset or by branch protection. The status code does not tell these apart from
 * others.
 */
const RULE_VIOLATION =
  /rule violations?|protected (branch|ref)|is protected|not authorized to push|status check|being restricted|through a pull request|must have (verified|valid) signatures/i;

/** The request never reached GitHub, so it changed nothing. A retry would fail in the same way. */
export class NotSent extends LockError {}

/** GitHub understood the request and refused it. For GraphQL the status is 200 even then. */
export class Refusal extends LockError {
  readonly status: number;
  /** GitHub's error message. A GraphQL error's type comes first, as in `NOT_FOUND: …`. */
  readonly reason: string;

  constructor(status: number, reason: string, purpose: Purpose, cause: unknown) {
    super(...explainRefusal(status, reason, purpose), { key: purpose.key, cause });
    this.status = status;
    this.reason = reason;
  }

  get isByRule(): boolean {
    return RULE_VIOLATION.test(this.reason);
  }

  get wantsSignature(): boolean {
    return this.isByRule && /signature/i.test(this.reason);
  }
}

export function isRefusal(error: unknown, ...statuses: number[]): error is Refusal {
  return error instanceof Refusal && (statuses.length === 0 || statuses.includes(error.status));
}

const RestError = v.object({ message: v.string() });
const GraphqlErrors = v.object({
  errors: v.pipe(v.array(v.object({ type: v.nullish(v.string()), message: v.string() })), v.nonEmpty()),
});

/** The error for a reply, or undefined if the request succeeded. */
export function failureOf(reply: Reply, purpose: Purpose, cause: unknown): LockError | undefined {
  const { status, data } = reply;
  const errors = status === 200 && v.is(GraphqlErrors, data) ? data.errors : undefined;
  if (status < 400 && !errors) return undefined;
  if (status === 407) return proxyRefusal(status, purpose, cause);

  const graphqlReason = errors?.map(({ type, message }) => (type ? `${type}: ${message}` : message)).join("; ");
  const reason = excerpt(graphqlReason ?? (v.is(RestError, data) ? data.message : "no reason given"), 400);
  const backoff = rateLimitBackoff(reply, reason);
  if (backoff) {
    const advice = (name: string): string => `Or allow a longer wait with ${name}.`;
    const wording: Wording = (words) =>
      `GitHub's rate limit lifts in ${formatDuration(backoff.retryAfterMs)} (${reason}). Try again then, or use a token with a larger budget.${words.advice("wait", advice)}`;
    return worded(wording, (message) => new TransientError(message, { key: purpose.key, cause, ...backoff }));
  }
  if (status >= 500 || status === 408 || /^Something went wrong|^(INTERNAL|SERVICE_UNAVAILABLE|TIMEOUT)/.test(reason)) {
    return unavailable(`it answered ${status} (${reason})`, purpose, cause);
  }
  return new Refusal(status, reason, purpose, cause);
}

export function unavailable(what: string, { key, repository }: Purpose, cause?: unknown): TransientError {
  const advice = "Check the network, the API address and GitHub's status, then try again";
  return new TransientError(`GitHub is not serving ${repository}: ${what}. ${advice}.`, { key, cause });
}

export function proxyRefusal(status: number, { key, repository }: Purpose, cause: unknown): NotSent {
  const advice =
    status === 407
      ? "The proxy login is missing or wrong. Put it in https_proxy, as http://user:password@host:port"
      : "Allow GitHub's API in the proxy, or add the API's host to no_proxy";
  const message = `The proxy refused the connection to GitHub for ${repository}, with status ${status}. ${advice}. ${ASK_THE_DOCTOR}`;
  return new NotSent("PERMISSION_DENIED", message, { key, cause });
}

/**
 * How long to back off, if the reply is a rate limit. This follows GitHub's documentation: obey `retry-after`; without
 * it, wait for `x-ratelimit-reset` if no requests remain; otherwise wait a minute.
 */
function rateLimitBackoff(
  { status, headers }: Reply,
  reason: string,
): { retryAfterMs: number; isGuess?: boolean } | undefined {
  if (![200, 403, 429].includes(status)) return undefined;
  const retryAfter = Number(headers["retry-after"]);
  if (retryAfter >= 0) return { retryAfterMs: Math.max(retryAfter, 1) * SECOND };
  const isExhausted = String(headers["x-ratelimit-remaining"]) === "0";
  const mentionsLimit = /rate limit|RATE_LIMIT(ED)?:|abuse detection|submitted too quickly/i.test(reason);
  // A GraphQL request can use the last point and fail for another reason, so a 200 counts only if its errors name a
  // limit.
  if (!mentionsLimit && status !== 429 && !(isExhausted && status === 403)) return undefined;
  const untilReset = Number(headers["x-ratelimit-reset"]) * SECOND - dateOf(headers);
  // The reset time is in whole seconds, so one more second makes sure that it has passed.
  return isExhausted && Number.isFinite(untilReset)
    ? { retryAfterMs: Math.max(untilReset, 0) + SECOND }
    : { retryAfterMs: MINUTE, isGuess: true };
}

/** The time in a reply's `Date` header. GitHub always sends one, so the local clock is only used with a mock. */
export function dateOf(headers: Reply["headers"]): number {
  return Date.parse(String(headers.date)) || Date.now();
}

function explainRefusal(
  status: number,
  reason: string,
  { repository, permission, subject }: Purpose,
): [LockErrorCode, string] {
  // The doctor checks only the permissions that locks need, so it is not suggested for any other.
  const said = `${/^(contents|actions)/.test(permission) ? `${ASK_THE_DOCTOR} ` : ""}GitHub said: ${reason}`;
  if (status === 401) {
    const advice = `Pass a valid token. A GitHub App's token lasts an hour, so the library also accepts a function that returns a fresh one`;
    return ["PERMISSION_DENIED", `The token is wrong or has expired. ${advice}. ${said}`];
  }
  if (RULE_VIOLATION.test(reason)) {
    const advice = "Exclude the lock branches from the ruleset or branch protection, or let this token bypass it";
    return ["PERMISSION_DENIED", `A rule of ${repository} refuses the write. ${advice}. ${said}`];
  }
  if (status === 403 || reason.startsWith("FORBIDDEN")) {
    const advice = `Grant it "${permission}" (a fork's pull request only ever gets a read-only token)`;
    return ["PERMISSION_DENIED", `The token lacks a permission on ${repository}. ${advice}. ${said}`];
  }
  if (status === 404 || reason.startsWith("NOT_FOUND")) {
    const advice = `Check the name, and that the token has "${permission}" there (GITHUB_TOKEN covers only its own repository)`;
    return [
      "PERMISSION_DENIED",
      `The ${subject ? `${subject} of` : "repository"} ${repository} does not exist, or the token has no access to it. ${advice}. ${said}`,
    ];
  }
  if (status === 409 && /empty/i.test(reason)) {
    return [
      "INVALID_INPUT",
      `The repository ${repository} is empty, and GitHub cannot create a branch in it. Push a first commit, such as a README.`,
    ];
  }
  return ["STORE_UNAVAILABLE", `GitHub refused a request to ${repository} with status ${status}. ${said}`];
}
