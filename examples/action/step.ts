// What every step shares: the connection, cancelling, and how it reports.
import { appendFileSync } from "node:fs";
import { setFlagsFromString } from "node:v8";
import * as core from "@actions/core";
import type { ConnectionOptions, PostStepOptions } from "branch-lock";
import { leaveMarker, requestMarker } from "../../src/ci/post-marker.js";
import { OWN_HOLDS, ownHolds, takenHere } from "../../src/engine/hold/own-holds.js";
import type { Notice, NoticeLogger } from "../../src/engine/notices/notice.js";
import { parseRepository, parseToken } from "../../src/github/address.js";
import { formatDuration } from "../../src/support/duration.js";
import { naming } from "../../src/support/errors.js";
import { messageOf, safeLine, safeMarkdown, safeUrl } from "../../src/support/text.js";
import { Words } from "../../src/support/wording.js";
import { invalid, text, useInputNames, useKeptInputs, vocabulary, warnOfEmpty, type InputNames } from "./inputs.js";

/** What the job's summary is to tell. A step that had nothing in its way writes none. */
const news = { firstWait: undefined as string | undefined, warnings: [] as string[] };

export const log = {
  vocabulary,
  info(message: string): void {
    core.info(safeLine(message));
  },
  onNotice(notice: Notice, line: string): void {
    if (notice.type === "waiting") news.firstWait ??= line;
    core.info(line);
  },
  warn(message: string): void {
    news.warnings.push(message);
    core.warning(safeLine(message));
  },
} satisfies NoticeLogger;

export function connection(overrides: ConnectionOptions = {}): ConnectionOptions {
  const token = text("github_token");
  if (!token) throw invalid("github_token", "a token with contents: write");
  naming('The input "github_token"', () => parseToken(token));
  return {
    token,
    repository: repository(),
    keyPrefix: text("key_prefix"),
    context: { jobId: text("job_id") },
    logger: log,
    ...overrides,
  };
}

function repository(): string {
  const [owner = "", name = ""] = (process.env.GITHUB_REPOSITORY ?? "").split("/");
  const named = `${text("repo_owner") ?? owner}/${text("repo_name") ?? name}`;
  naming('The inputs "repo_owner" and "repo_name"', () => parseRepository(named));
  return named;
}

export function setOutputs(outputs: Record<string, unknown>): void {
  for (const [name, value] of Object.entries(outputs)) core.setOutput(name, value);
}

/** Runs a main step. The signal aborts when the job is cancelled, so that a waiter can leave the line. */
export async function runStep(names: InputNames, step: (signal: AbortSignal) => Promise<void> | void): Promise<void> {
  warnOfEmpty({
    repo_owner: "the lock is kept with this repository's owner",
    repo_name: "the lock is kept under this repository's name",
  });
  useInputNames(names);
  requestMarker();
  const failure = await attempt(step);
  // A later step that waits for one of these holds can then be warned that it waits for its own job.
  if (takenHere.size > 0 && process.env.GITHUB_ENV) core.exportVariable(OWN_HOLDS, ownHolds());
  const waited = news.firstWait && `Waited ${formatDuration(Math.round(performance.now()))}. ${news.firstWait}`;
  summarise([waited, failure]);
}

/** Runs a post step, on the inputs that the main step kept. Its warnings tell of a hold that was lost or left. */
export async function runPostStep(step: (options: PostStepOptions) => Promise<void>): Promise<void> {
  leaveMarker();
  // The main step notes what it takes before its first write. With no note there is nothing to undo, or to connect for.
  if (!Object.entries(process.env).some(([name, value]) => /^STATE_branch_lock_/i.test(name) && value)) return;
  // The runner evaluates this input's default anew for the post step, so it is right even in a nested composite action.
  const jobStatus = text("job_status");
  useKeptInputs();
  const failure = await attempt((signal) => step({ jobStatus, signal }));
  summarise([...news.warnings, failure]);
}

/** Runs a step, and reports its failure to the runner. Returns the failure's text for the summary, if there was one. */
async function attempt(step: (signal: AbortSignal) => Promise<void> | void): Promise<string | undefined> {
  // Node would optimise its HTTP parser, which is WebAssembly, in the background, and wait for that before it exits.
  setFlagsFromString("--liftoff-only");
  const cancelled = new AbortController();
  for (const name of ["SIGINT", "SIGTERM"])
    process.once(name, () => cancelled.abort(new Error("The step was cancelled.")));
  try {
    await step(cancelled.signal);
    return undefined;
  } catch (error) {
    const message = new Words(vocabulary).explain(error);
    core.setFailed(message);
    return `Failed: ${message}`;
  }
}

function summarise(sentences: (string | undefined)[]): void {
  const items = sentences.flatMap((sentence) => (sentence ? `- ${withRunLinks(sentence)}\n` : []));
  const file = process.env.GITHUB_STEP_SUMMARY;
  try {
    if (file && items.length > 0) appendFileSync(file, `### branch-lock\n\n${items.join("")}`);
  } catch (error) {
    core.warning(`The job's summary could not be written. ${messageOf(error)}`);
  }
}

/** Markdown in which all is plain text, but for links to runs on this GitHub. */
function withRunLinks(sentence: string): string {
  const isRun = (url: string): boolean => url.startsWith(`${process.env.GITHUB_SERVER_URL ?? "\0"}/`) && !!safeUrl(url);
  return sentence
    .split(/(?<=\()(https?:[^\s()]+\/actions\/runs\/\d+(?:\?pr=\d+)?)(?=\))/)
    .map((part, index) => (index % 2 === 1 && isRun(part) ? `[run](${part})` : safeMarkdown(part)))
    .join("");
}
