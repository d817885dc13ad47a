// Serving `.lock`, `.unlock` and `.wcid` in a pull request's comments.
import * as v from "valibot";
import { variable } from "../../ci/context.js";
import type { Connection } from "../../engine/commit/connection.js";
import { parseRepository } from "../../github/address.js";
import { comment, mayWrite } from "../../github/repository.js";
import { MINUTES_NOT_MONTHS } from "../../support/duration.js";
import { hasCode, LockError } from "../../support/errors.js";
import { defined } from "../../support/objects.js";
import { excerpt, messageOf, safeMarkdown, safeUrl } from "../../support/text.js";
import { Words, type Vocabulary } from "../../support/wording.js";
import { flagInReason, parseLockCommand, ttlMayMeanMonths, type Grammar, type LockCommand } from "./lock-command.js";
import { byWhom, standingOf, type DeployDetails, type DeployLock } from "./status.js";
import type { CommentResult, DeployLocks } from "./types.js";

/** @internal */
export interface Commenter {
  actor: string;
  pullRequest: number;
  repository: string;
  /** What the commenter should know, for the reply. */
  warnings: string[];
  /** Set once a `.lock` has moved the lock here from another pull request. `repository` is absent if it is this one. */
  movedFrom?: { pullRequest: number; repository: string | undefined };
}

type Commands = Pick<DeployLocks, "lock" | "unlock" | "details" | "freeze" | "unfreeze">;

/** The options that a comment can give. */
const FLAGS: Vocabulary = {
  nameOf: (option) =>
    ({ ttl: "--ttl", until: "--until", label: "--label", reason: "--reason", message: "--reason" })[option],
};

// An edited comment is not obeyed: whoever edited it need not be its author.
const Event = v.object({
  action: v.optional(v.literal("created")),
  comment: v.object({ body: v.string(), user: v.object({ login: v.string() }) }),
  issue: v.object({ number: v.number(), pull_request: v.object({}) }),
  repository: v.optional(v.object({ full_name: v.optional(v.string()) })),
});

/** @internal */
export async function serveComment(
  event: unknown,
  { grammar, project }: { grammar: Grammar; project: string | undefined },
  connection: Connection,
  commandsOf: (commenter: Commenter) => Commands,
): Promise<CommentResult | undefined> {
  if (!v.is(Event, event)) return undefined;
  const parsed = attempt(() => parseLockCommand(event.comment.body, grammar));
  if (!parsed) return undefined;

  const client = connection.github();
  const repository = parseRepository(
    event.repository?.full_name ?? connection.caller.run?.repository ?? client.repository,
  ).name;
  const commenter: Commenter = {
    warnings: [],
    actor: event.comment.user.login,
    pullRequest: event.issue.number,
    repository,
  };
  const operation = { key: undefined, log: connection.log, outlastsLimits: true };
  const answer = async (ok: boolean, text: string): Promise<CommentResult> => {
    // Each project that shares the repository serves the same comment, so a reply says whose it is.
    const reply = project === undefined ? text : `Project **${safeMarkdown(project)}**\n\n${text}`;
    // The command stands whether or not its reply can be posted.
    await comment(client, repository, commenter.pullRequest, reply, operation).catch((error: unknown) => {
      connection.log.warn(`Could not post the reply. ${messageOf(error)}`);
    });
    return defined({ ok, command: parsed instanceof LockError ? undefined : parsed, reply });
  };

  if (!(await mayWrite(client, repository, commenter.actor, operation))) {
    return answer(
      false,
      `${safeMarkdown(commenter.actor)} needs write permission on this repository to use the deploy locks.`,
    );
  }
  try {
    if (parsed instanceof LockError) throw parsed;
    if (parsed.action !== "details") refuseOthersRerun(commenter, connection);
    const { ok, paragraphs } = await obey(parsed, commandsOf(commenter), grammar);
    warnOfFlagInReason(parsed, commenter);
    if (parsed.ttl !== undefined && ttlMayMeanMonths(event.comment.body))
      commenter.warnings.push(`--ttl ${MINUTES_NOT_MONTHS}`);
    const warnings = commenter.warnings.map((warning) => `⚠️ ${safeMarkdown(warning)}`);
    return await answer(ok, [...paragraphs, ...describeMove(commenter), ...warnings].join("\n\n"));
  } catch (error) {
    if (!(error instanceof LockError)) throw error;
    const result = await answer(false, safeMarkdown(new Words(FLAGS).explain(error)));
    if (hasCode(error, "INVALID_INPUT")) return result;
    throw error;
  }
}

/** A re-run serves the same comment again. That would let anyone who can re-run act in the commenter's name. */
function refuseOthersRerun({ actor }: Commenter, { caller }: Connection): void {
  const starter = variable("GITHUB_TRIGGERING_ACTOR") ?? actor;
  if (caller.runAttempt === 1 || starter.toLowerCase() === actor.toLowerCase()) return;
  throw new LockError(
    "INVALID_INPUT",
    `Nothing was changed: ${starter} started this re-run, and the comment is by ${actor}. Post a new comment.`,
  );
}

function warnOfFlagInReason(command: LockCommand, { warnings }: Commenter): void {
  const flag = flagInReason(command);
  if (flag === undefined) return;
  const plain = command.global && command.label === undefined ? " This command was for the plain freeze." : "";
  warnings.push(`"${flag}" was read as part of the reason.${plain} To make a flag count, put it before --reason.`);
}

function attempt<T>(parse: () => T): T | LockError {
  try {
    return parse();
  } catch (error) {
    if (error instanceof LockError) return error;
    throw error;
  }
}

async function obey(
  { action, environment, reason, ttl, until, label }: LockCommand,
  commands: Commands,
  grammar: Grammar,
): Promise<{ ok: boolean; paragraphs: string[] }> {
  const reply = (ok: boolean, headline: string[], locks: DeployLock[]): { ok: boolean; paragraphs: string[] } => ({
    ok,
    paragraphs: [...headline, ...locks.map((lock) => describeLock(lock, grammar))],
  });
  const report = (ok: boolean, headline: string[], details: DeployDetails): ReturnType<typeof reply> =>
    reply(ok, details.locked ? headline : [...headline, describeFree(details)], standingOf(details));

  if (action === "details") return report(true, [], await commands.details(environment));
  if (action === "unlock") {
    const options = { message: reason };
    const hasEnded = await (environment === undefined
      ? commands.unfreeze({ ...options, label })
      : commands.unlock(environment, options));
    const details = await commands.details(environment);
    const otherwise = details.locked ? "Nothing was unlocked." : "There was no such lock.";
    return report(true, [hasEnded ? "Unlocked." : otherwise], details);
  }
  try {
    if (environment !== undefined)
      return reply(true, ["Locked."], [await commands.lock(environment, { reason, ttl, until })]);
    const { freeze, running } = await commands.freeze({ reason, ttl, until, label });
    return reply(true, ["Locked."], [freeze, ...running]);
  } catch (error) {
    if (!hasCode(error, "LOCK_HELD")) throw error;
    const standing = standingOf(await commands.details(environment));
    return reply(false, [standing.length > 0 ? "Not locked." : "Not locked: another came first. Try again."], standing);
  }
}

function describeMove({ movedFrom }: Commenter): string[] {
  if (!movedFrom) return [];
  const { pullRequest, repository } = movedFrom;
  const first =
    repository === undefined ? `#${pullRequest}` : `pull request ${pullRequest} of ${safeMarkdown(repository)}`;
  return [`The lock has moved here from ${first}. Closing this pull request frees it, and closing that one does not.`];
}

function describeFree({ environment }: DeployDetails): string {
  return environment === undefined ? "Deployments are not frozen." : `**${safeMarkdown(environment)}** is free.`;
}

function describeLock(lock: DeployLock, grammar: Grammar): string {
  const { environment, reason, sticky, runUrl, problem } = lock;
  const what =
    environment === undefined
      ? "**Every environment** is frozen"
      : `**${safeMarkdown(environment)}** is ${sticky ? "locked" : "being deployed"}`;
  const link = safeUrl(runUrl);
  return [
    `${what} ${byWhom(lock, safeMarkdown)}${link ? ` ([details](${link}))` : ""}.`,
    ...(reason && !problem ? [`Reason: ${safeMarkdown(excerpt(reason, 1000))}`] : []),
    describeEnd(lock, grammar),
  ].join("\n");
}

function describeEnd({ environment, label, heldUntil, sticky, source }: DeployLock, { commands }: Grammar): string {
  if (source) return "Only branch-deploy can remove this lock.";
  if (!sticky) return `That hold ends with the deployment, and ${asCode(commands.unlock)} does not end it.`;
  const target = environment ?? (label === undefined ? "--global" : `--global --label ${label}`);
  const lead = heldUntil ? "It ends with that run. To remove it sooner" : "To remove it";
  return `${lead}, comment ${asCode(`${commands.unlock} ${target}`)}.`;
}

/** Formats text that people will copy. A backtick or a line break in it would end the code span. */
function asCode(text: string): string {
  return /[`\p{Cc}]/u.test(text) ? safeMarkdown(text) : `\`${text}\``;
}
