// Works out who is calling. The `context` option comes first, and the runner's variables and event fill in the rest.
import { readFileSync } from "node:fs";
import { userInfo } from "node:os";
import * as v from "valibot";
import { parseRepository } from "../github/address.js";
import { formatRunUrl, type Caller } from "./caller.js";
import { decodeText } from "../support/decode.js";
import * as input from "../support/input.js";
import { outputOf } from "../support/program.js";
import { messageOf } from "../support/text.js";
import { readOtherCiJob } from "./other-systems.js";
import type { Wording } from "../support/wording.js";

const Numbered = v.object({ number: v.pipe(v.number(), v.safeInteger()) });
const PullRequestEvent = v.object({ pull_request: Numbered });
const CommentEvent = v.object({ issue: v.object({ ...Numbered.entries, pull_request: v.object({}) }) });
const WorkflowRunEvent = v.object({ workflow_run: v.object({ pull_requests: v.array(Numbered) }) });
const MergeGroupEvent = v.object({ merge_group: v.object({ head_ref: v.string() }) });

const positive = input.wholeNumber(1);
/**
 * Treats "" as absent. A workflow expression with no value gives "", as `job.check_run_id` does on Enterprise Server.
 */
const optionalOrEmpty = <T>(schema: v.GenericSchema<unknown, T>): v.GenericSchema<unknown, T | undefined> =>
  v.optional(
    v.pipe(
      v.unknown(),
      v.transform((value) => (value === "" ? undefined : value)),
      v.optional(schema),
    ),
  );

/** Enough for a CI job's URL. It is small because a record has a link for every holder, and has a size limit. */
const MAX_LINK_LENGTH = 256;
/**
 * A URL to store in a record. Its user name and password are dropped, since anyone with read access sees the record.
 */
export const link = input.kind(`an http or https URL of at most ${MAX_LINK_LENGTH} characters`, (value) => {
  if (typeof value !== "string" || !URL.canParse(value)) return undefined;
  const { protocol, href } = Object.assign(new URL(value), { username: "", password: "" });
  return /^https?:$/.test(protocol) && href.length <= MAX_LINK_LENGTH ? href : undefined;
});

const Context = v.strictObject({
  actor: optionalOrEmpty(input.label),
  repository: optionalOrEmpty(v.string("text")),
  runId: optionalOrEmpty(positive),
  runAttempt: optionalOrEmpty(positive),
  jobId: optionalOrEmpty(positive),
  pullRequest: optionalOrEmpty(positive),
  runUrl: optionalOrEmpty(link),
});
type GivenContext = Partial<v.InferOutput<typeof Context>>;

/** An environment variable, trimmed. An empty one counts as unset. */
export function variable(name: string): string | undefined {
  return process.env[name]?.trim() || undefined;
}

export function isInActions(): boolean {
  return variable("GITHUB_ACTIONS") === "true";
}

function numberVariable(name: string): number | undefined {
  return input.parseInput(v.optional(positive), variable(name), `The variable ${name}`);
}

/** `fallbackRepository` is used as the run's repository if neither the context nor the runner names one. */
export function readCaller(context: unknown, serverUrl: string, fallbackRepository: string | undefined): Caller {
  const warnings: Caller["warnings"] = [];
  const warn = (message: string | Wording): void => void warnings.push(message);
  const given = dropRepositoryWithoutRun(input.parseInput(Context, context ?? {}, "The context"), warn);

  const eventPullRequest = pullRequestOf(readEvent(warn));
  const pullRequest = given.pullRequest ?? (isOtherRepository(given) ? undefined : eventPullRequest);
  const { runId, runAttempt, isAttemptKnown, jobId } = runOf(given);
  const named = given.repository ?? variable("GITHUB_REPOSITORY") ?? fallbackRepository;
  let run: Caller["run"];
  if (runId !== undefined && named !== undefined) {
    const repository = parseRepository(named).name;
    run = { repository, runId, runAttempt, jobId, url: formatRunUrl(serverUrl, repository, runId, pullRequest) };
  }

  const otherCi = readOtherCiJob();
  const runUrl = runId === undefined ? (given.runUrl ?? ifValid(link, otherCi.url)) : run?.url;
  if (given.runUrl !== undefined && given.runUrl !== runUrl)
    warn(
      (words) => `${words.subject("runUrl", 'The "runUrl"')} is ignored: in a GitHub run, a hold links to that run.`,
    );

  let actor = given.actor ?? variable("GITHUB_ACTOR") ?? ifValid(input.label, otherCi.user);
  const triggeringActor = given.actor === undefined ? variable("GITHUB_TRIGGERING_ACTOR") : undefined;
  const owner = triggeringActor ?? actor ?? localUser();
  return {
    get actor(): string {
      return (actor ??= ifValid(input.label, outputOf("git", "config", "user.name")) ?? owner);
    },
    triggeringActor,
    owner,
    pullRequest,
    runId,
    runAttempt,
    isAttemptKnown,
    run,
    runUrl,
    warnings,
  };
}

/**
 * The caller's run, attempt and job. The runner's variables fill in only if they describe that same run and attempt.
 */
function runOf(
  given: GivenContext,
): Pick<Caller, "runId" | "runAttempt" | "isAttemptKnown"> & { jobId: number | undefined } {
  const runId = given.runId ?? numberVariable("GITHUB_RUN_ID");
  const runnerRunId = ifValid(positive, variable("GITHUB_RUN_ID"));
  const isOtherRun = isOtherRepository(given) || (runnerRunId !== undefined && runnerRunId !== runId);
  const attempt = given.runAttempt ?? (isOtherRun ? undefined : numberVariable("GITHUB_RUN_ATTEMPT"));
  const isOtherAttempt = isOtherRun || (ifValid(positive, variable("GITHUB_RUN_ATTEMPT")) ?? attempt) !== attempt;
  return {
    runId,
    runAttempt: attempt ?? 1,
    isAttemptKnown: given.runAttempt !== undefined || (attempt !== undefined && runnerRunId !== undefined),
    jobId: given.jobId ?? (isOtherAttempt || runId === undefined ? undefined : numberVariable("BRANCH_LOCK_JOB_ID")),
  };
}

function isOtherRepository({ repository }: GivenContext): boolean {
  const runnerRepository = variable("GITHUB_REPOSITORY");
  if (repository === undefined || runnerRepository === undefined) return false;
  return parseRepository(repository).name.toLowerCase() !== runnerRepository.toLowerCase();
}

/**
 * Ignores a context's `repository` if it is not the runner's and has no `runId`: the runner's run id is not valid
 * there.
 */
function dropRepositoryWithoutRun(given: GivenContext, warn: (message: string) => void): GivenContext {
  if (given.runId !== undefined || variable("GITHUB_RUN_ID") === undefined || !isOtherRepository(given)) return given;
  warn(
    `The context names another repository but no "runId" in it, so the current run is recorded as the caller. To keep the locks in another repository, pass "repository" outside the context.`,
  );
  return { actor: given.actor, pullRequest: given.pullRequest, runUrl: given.runUrl };
}

function ifValid<T>(schema: v.GenericSchema<unknown, T>, value: unknown): T | undefined {
  const result = v.safeParse(schema, value);
  return result.success ? result.output : undefined;
}

/** The payload of the event that started the run, if it can be read. */
export function readEvent(warn?: (message: string) => void): unknown {
  const path = variable("GITHUB_EVENT_PATH");
  try {
    return path && JSON.parse(decodeText(readFileSync(path)));
  } catch (error) {
    const why = error instanceof SyntaxError ? "It is not JSON" : messageOf(error);
    warn?.(
      `The event in GITHUB_EVENT_PATH (${path ?? ""}) cannot be read, so its pull request or comment is not known. ${why}.`,
    );
    return undefined;
  }
}

export function pullRequestOf(event: unknown): number | undefined {
  if (v.is(PullRequestEvent, event)) return event.pull_request.number;
  if (v.is(CommentEvent, event)) return event.issue.number;
  if (v.is(WorkflowRunEvent, event)) return event.workflow_run.pull_requests[0]?.number;
  const queued = v.is(MergeGroupEvent, event) ? /\/pr-(\d{1,15})-[0-9a-f]+$/.exec(event.merge_group.head_ref) : null;
  return queued ? Number(queued[1]) : undefined;
}

function localUser(): string {
  try {
    return userInfo().username;
  } catch {
    // `userInfo` throws if the user has no entry in /etc/passwd, which is common in containers.
    return variable("USER") ?? "unknown";
  }
}
