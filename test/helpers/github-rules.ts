// Rulesets and classic branch protection, in the stand-in.
import { found, refuse, type Call } from "./github-calls.js";
import type { Repository } from "./repository.js";

/** GitHub signs what a bot commits over REST, but not what a person does. */
export const PERSONAL = "personal-token";

const WORDS = {
  update: "Cannot update this protected ref.",
  deletion: "Cannot delete this branch",
  pull_request: "Changes must be made through a pull request.",
  required_signatures: "Commits must have verified signatures.",
};
const FIRST_RULESET = 42;

const covers = ({ branches = /^/ }, branch: string) => branches.test(branch);

export function obeyRules(
  repo: Repository,
  branch: string,
  change: "creation" | "update" | "deletion",
  { isSigned = repo.token !== PERSONAL } = {},
) {
  const forbids = (type: string) =>
    type === change ||
    (type === "pull_request" && change === "update") ||
    (type === "required_signatures" && change !== "deletion" && !isSigned);
  const rule = repo.rules.find((each) => covers(each, branch) && forbids(each.type) && each.bypass !== repo.token);
  if (!rule) return;
  if (change === "creation") refuse(422, "Reference update failed");
  const heading = rule.isClassic ? `Branch 'refs/heads/${branch}' is protected:` : "Repository rule violations found";
  refuse(422, `${heading}\n\n${WORDS[rule.type]}\n\n`, "UNPROCESSABLE");
}

/** Each rule is a ruleset of its own. */
export const RULE_ROUTES = {
  "GET /rules/branches/{branch}": ({ repo }: Call, branch: string) =>
    repo.rules.flatMap((rule, index) =>
      rule.isClassic || !covers(rule, branch)
        ? []
        : { type: rule.type, ruleset_source: repo.name, ruleset_id: FIRST_RULESET + index },
    ),
  "GET /rulesets/{ruleset_id}": ({ repo }: Call, id: string) => ({
    current_user_can_bypass: found(repo.rules[Number(id) - FIRST_RULESET]).bypass === repo.token ? "always" : "never",
  }),
};
