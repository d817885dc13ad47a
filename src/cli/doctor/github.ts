// The doctor's checks of GitHub that change no branch.
import * as v from "valibot";
import type { Connection } from "../../engine/commit/connection.js";
import { KEY_PREFIX } from "../../engine/connect.js";
import type { GitHubClient } from "../../github/client.js";
import { isRefusal } from "../../github/failures.js";
import { askCompletion } from "../../github/jobs.js";
import { describeRules, mayBypass, mayRefuse, patternsFor, rulesOn, type Rule } from "../../github/rules.js";
import { permission } from "../../github/runs.js";
import { RECIPES } from "../../recipes/registry.js";
import * as requests from "../../store/github/requests.js";
import { EMPTY_TREES } from "../../store/store.js";
import { formatDuration } from "../../support/duration.js";
import type { Operation } from "../../support/operation.js";
import { SECOND } from "../../support/time.js";
import { explain, type Finding } from "./finding.js";

/**
 * The doctor warns below this share of a rate limit: waiters then poll less often, and a busy hour may use up the rest.
 */
const LOW_BUDGET = 0.2;

/** Throws unless the token may write. The test write is a commit on no branch, which nobody sees. */
export async function checkToken(client: GitHubClient, operation: Operation): Promise<Finding> {
  await client.fetch(requests.getRepository(), operation);
  try {
    await client.fetch(requests.createCommit("branch-lock doctor", EMPTY_TREES[0], undefined), operation);
  } catch (error) {
    // A 422 rejects the commit and not the token. It happens in a SHA-256 repository, whose empty tree has another id.
    if (!isRefusal(error, 422)) throw error;
  }
  return { check: "access", result: "ok", message: `The token may read and write ${client.repository}.` };
}

/**
 * Checks the rulesets on every prefix that branch-lock uses. Also returns the rules that restrict this token on the
 * branch of `key`.
 */
export async function checkRules(
  connection: Connection,
  key: string,
  operation: Operation,
): Promise<{ finding: Finding; rules: Rule[] }> {
  const [check, client, keyPrefix] = ["rules", connection.github(), connection.keyPrefix];
  const prefixes = [keyPrefix ?? KEY_PREFIX, ...RECIPES.map(({ name }) => `${keyPrefix ?? ""}${name}__`)];
  const bypassed = new Map<number, Promise<boolean>>();
  const rulesAgainst = async (branch: string): Promise<Rule[]> => {
    const against: Rule[] = [];
    for (const rule of await rulesOn(client, branch, operation)) {
      if (!(["create", "update", "delete"] as const).some((change) => mayRefuse(rule, change))) continue;
      const answer = bypassed.get(rule.ruleset_id) ?? mayBypass(client, rule, operation).catch(() => false);
      bypassed.set(rule.ruleset_id, answer);
      if (!(await answer)) against.push(rule);
    }
    return against;
  };
  try {
    // For each prefix, the rules on a name without a slash, and on one with some.
    const found = await Promise.all(
      prefixes.map((prefix) => Promise.all([key, `${key}/a/b`].map((name) => rulesAgainst(prefix + name)))),
    );
    const covered = prefixes.filter((_, index) => found[index]?.flat().length);
    const all = [...new Map(found.flat(2).map((rule) => [`${rule.ruleset_id} ${rule.type}`, rule])).values()];
    const message =
      covered.length === 0
        ? "No ruleset is in this token's way."
        : `Branches that branch-lock uses are under ${describeRules(all)}. Exclude ${covered.map(patternsFor).join(", ")} from it, or let this token bypass it.`;
    return { finding: { check, result: covered.length === 0 ? "ok" : "warning", message }, rules: found[0]?.[0] ?? [] };
  } catch (error) {
    const message = `The rulesets cannot be read. ${explain(error)}`;
    return { finding: { check, result: "skipped", message }, rules: [] };
  }
}

/** Whether the GraphQL API is available. Only GraphQL can delete a branch on condition that its head has not moved. */
export async function hasGraphql(client: GitHubClient, branch: string, operation: Operation): Promise<boolean> {
  try {
    await client.fetch(requests.getHistories(client.repository, [`refs/heads/${branch}`], 1), operation);
    return true;
  } catch (error) {
    if (isRefusal(error)) return false;
    throw error;
  }
}

export async function checkJobs(connection: Connection, operation: Operation): Promise<Finding> {
  const [check, run] = ["jobs", connection.caller.run];
  if (!connection.liveness.canAsk) {
    const message = 'There is no GitHub token to ask about jobs with. Give holds a "ttl", as "run" does by itself.';
    return { check, result: "skipped", message };
  }
  const client = connection.github();
  try {
    const anyRun = { route: "GET /repos/{owner}/{repo}/actions/runs", parameters: { per_page: 1 }, permission };
    await (run ? askCompletion(client, run, operation) : client.fetch({ ...anyRun, reply: v.unknown() }, operation));
  } catch (error) {
    return { check, result: "warning", message: `Jobs cannot be seen, so a dead job's hold stays. ${explain(error)}` };
  }
  if (!run || run.jobId !== undefined)
    return { check, result: "ok", message: `The jobs of ${run?.repository ?? client.repository} can be seen.` };
  const message =
    "This job's id is not known, so its holds last until its run ends. Set BRANCH_LOCK_JOB_ID to the job's check_run_id.";
  return { check, result: "warning", message };
}

/** Reports the rate limits from the headers of earlier replies, and makes no request. */
export function checkBudget({ budget }: GitHubClient): Finding {
  const check = "budget";
  if (!budget.isLimited) return { check, result: "ok", message: "The server reports no rate limit." };
  const known = Object.entries({ REST: budget.left("core"), GraphQL: budget.left("graphql") }).filter(
    ([, { limit }]) => limit > 0,
  );
  const left = known.map(
    ([api, { requests, limit, renewsInMs }]) =>
      `${api} has ${requests} of ${limit} left, and renews in ${formatDuration(Math.ceil(renewsInMs / SECOND) * SECOND)}.`,
  );
  const isLow = known.some(([, { share }]) => share < LOW_BUDGET);
  const advice = isLow ? ["If it is often this low, use a token with a larger budget, such as an App's."] : [];
  return { check, result: isLow ? "warning" : "ok", message: [...left, ...advice].join(" ") };
}
