import type { Work } from "../github/jobs.js";
import type { Wording } from "../support/wording.js";

/** Who is calling. In GitHub Actions, each field defaults to the runner's. */
export interface RunContext {
  /** Elsewhere the default is the CI system's user, then git's `user.name`, then the operating system's user. */
  actor?: string;
  /** The `owner/name` in which the run takes place, which need not be where the locks are kept. */
  repository?: string;
  runId?: number | string;
  runAttempt?: number | string;
  /** `${{ job.check_run_id }}`. The default is the variable `BRANCH_LOCK_JOB_ID`. */
  jobId?: number | string;
  pullRequest?: number | string;
  /** A link to the job, outside GitHub Actions. The default is the CI system's. It is only shown, and binds no hold. */
  runUrl?: string;
}

/**
 * A {@link RunContext} with its defaults filled in.
 * @internal
 */
export interface Caller {
  /** The first read of this field may start git. */
  readonly actor: string;
  /** Who started this attempt of the run. A re-run keeps the first attempt's `actor`, whoever pressed the button. */
  triggeringActor?: string | undefined;
  /**
   * The default owner of a deploy lock: the triggering actor, or else the actor. The operating system's user takes the
   * place of git's `user.name`, which differs from folder to folder, and which several people may share.
   */
  owner: string;
  pullRequest?: number | undefined;
  runId?: number | undefined;
  runAttempt: number;
  /** If false, `runAttempt` is a guess, and the end of that attempt proves nothing. */
  isAttemptKnown: boolean;
  /** Absent unless both the run and its repository are known. */
  run?: (Work & { url: string }) | undefined;
  /** The link that is stored. With a `runId` it is that run's or absent, since a bound hold's run is read out of it. */
  runUrl?: string | undefined;
  /** Problems with the context. They are logged once the connection has a log. */
  warnings: (string | Wording)[];
}

/**
 * Who acts, and why.
 * @internal
 */
export interface Who {
  actor: string;
  message: string;
  runUrl?: string | undefined;
  pullRequest?: number | undefined;
}

/** @internal */
export function whoIs({ actor, runUrl, pullRequest }: Caller, message = ""): Who {
  return { actor, message, runUrl, pullRequest };
}

/** @internal */
export function formatRunUrl(
  serverUrl: string,
  repository: string,
  runId: number,
  pullRequest: number | undefined,
): string {
  return `${serverUrl}/${repository}/actions/runs/${runId}${pullRequest === undefined ? "" : `?pr=${pullRequest}`}`;
}

/** @internal */
export function parseRunUrl(url: string | undefined): { repository: string; runId: number } | undefined {
  const [, repository, runId] =
    /\/(\w[\w.-]*\/(?!\.\.?\/)[\w.-]+)\/actions\/runs\/(\d{1,15})(?:$|[/?#])/.exec(url ?? "") ?? [];
  return repository === undefined ? undefined : { repository, runId: Number(runId) };
}
