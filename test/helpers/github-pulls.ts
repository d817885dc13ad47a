// What the stand-in answers about pull requests and commit statuses. Only the example workflows ask.
import { found, page, refuse, type Call } from "./github-calls.js";

export const PULL_ROUTES: Record<string, (call: Call, ...parameters: string[]) => unknown> = {
  "GET /pulls": ({ repo, query }) =>
    page(repo.pulls.filter(({ state }) => [state, "all"].includes(query.state ?? "open")).reverse(), query),
  "GET /pulls/{pull_number}": ({ repo }, number) => found(repo.pulls.find((pull) => pull.number === Number(number))),
  "GET /commits/{ref}/status": ({ repo, query }, sha) => ({
    sha: found(repo.commits.get(sha)).sha,
    statuses: page(repo.latestStatuses(sha), query),
  }),
  "POST /statuses/{sha}"({ repo, body }, sha) {
    if (!repo.commits.has(sha)) refuse(422, `No commit found for SHA: ${sha}`);
    // GitHub takes 140 characters, and none that needs four bytes in UTF-8.
    if (/^.{141}|[\u{10000}-\u{10ffff}]/su.test(body.description ?? "")) refuse(422, "Validation Failed");
    const status = { context: "default", ...body, sha };
    repo.statuses.push(status);
    return status;
  },
};
