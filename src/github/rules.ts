// The rules of a repository's rulesets. Classic branch protection cannot be seen without an administrator's token.
import * as v from "valibot";
import type { Operation } from "../support/operation.js";
import { excerpt } from "../support/text.js";
import type { GitHubClient } from "./client.js";
import { isRefusal } from "./failures.js";

/** What is done to a branch. */
export type RefChange = "create" | "update" | "delete";

const Rule = v.object({ type: v.string(), ruleset_id: v.number(), ruleset_source: v.optional(v.string(), "") });
export type Rule = v.InferOutput<typeof Rule>;

/** Lock branches have a linear history and no files, so they cannot break these rules. */
const HARMLESS_RULES =
  /^(non_fast_forward|required_linear_history|copilot_code_review|tag_name_pattern|(max_)?file_.*)$/;
/** The rules that restrict only one kind of change. Any other rule may refuse both creating and updating a branch. */
const RESTRICTED_CHANGE: Record<string, RefChange | undefined> = {
  creation: "create",
  branch_name_pattern: "create",
  update: "update",
  deletion: "delete",
};
const permission = "metadata: read";

/** How GitHub's 403 begins for a private repository on a free plan, where no ruleset is enforced. */
const PLAN_HAS_NO_RULESETS = /^Upgrade to GitHub /i;

/**
 * The rules that apply to `branch`, including those that this token may bypass. The branch need not exist. No retry.
 */
export async function rulesOn(client: GitHubClient, branch: string, operation: Operation): Promise<Rule[]> {
  const route = "GET /repos/{owner}/{repo}/rules/branches/{branch}";
  const parameters = { branch, per_page: 100 };
  try {
    return await client.ask({ route, parameters, reply: v.array(Rule), permission, conditional: true }, operation);
  } catch (error) {
    if (isRefusal(error, 403) && PLAN_HAS_NO_RULESETS.test(error.reason)) return [];
    throw error;
  }
}

export async function mayBypass(client: GitHubClient, { ruleset_id }: Rule, operation: Operation): Promise<boolean> {
  const route = "GET /repos/{owner}/{repo}/rulesets/{ruleset_id}";
  const reply = v.object({ current_user_can_bypass: v.optional(v.string(), "never") });
  const ruleset = await client.ask({ route, parameters: { ruleset_id }, reply, permission }, operation);
  return ["always", "exempt"].includes(ruleset.current_user_can_bypass);
}

export function mayRefuse({ type }: Rule, change: RefChange): boolean {
  const only = RESTRICTED_CHANGE[type];
  return only ? only === change : change !== "delete" && !HARMLESS_RULES.test(type);
}

/** Such as `ruleset 42 of acme/shop: creation, update`. */
export function describeRules(rules: Rule[]): string {
  const types = new Map<string, string[]>();
  for (const { type, ruleset_id: id, ruleset_source: source } of rules) {
    const name = `ruleset ${id}${source && ` of ${source}`}`;
    types.set(name, [...(types.get(name) ?? []), type]);
  }
  // As much as is quoted of any error of GitHub's.
  return excerpt([...types].map(([name, list]) => `${name}: ${list.join(", ")}`).join("; "), 400);
}

/**
 * The ruleset patterns that match every branch under `prefix`. It takes two, because `*` stops at a slash, and so does
 * `**` unless it stands between two slashes.
 */
export function patternsFor(prefix: string): string {
  return `"${prefix}*" and "${prefix}*/**/*"`;
}
