// Requests about a repository's collaborators, comments and files.
import * as v from "valibot";
import { decodeText } from "../support/decode.js";
import type { Operation } from "../support/operation.js";
import type { GitHubClient } from "./client.js";
import { isRefusal } from "./failures.js";

/** Whether the user has write access. This endpoint reports the maintain role as `write`, and triage as `read`. */
export async function mayWrite(
  client: GitHubClient,
  repository: string,
  username: string,
  operation: Operation,
): Promise<boolean> {
  const route = "GET /repos/{owner}/{repo}/collaborators/{username}/permission";
  const request = {
    route,
    repository,
    parameters: { username },
    reply: v.object({ permission: v.string() }),
    permission: "metadata: read",
  };
  const level = await unlessNotFound(client.fetch(request, operation));
  return ["write", "maintain", "admin"].includes(level?.permission ?? "none");
}

export async function comment(
  client: GitHubClient,
  repository: string,
  issue: number,
  body: string,
  operation: Operation,
): Promise<void> {
  const route = "POST /repos/{owner}/{repo}/issues/{issue_number}/comments";
  await client.sendPastLimits(
    {
      route,
      repository,
      parameters: { issue_number: issue, body },
      reply: v.unknown(),
      permission: "pull-requests: write",
    },
    operation,
  );
}

/** A file's text; empty if the branch has no such file, and undefined if there is no such branch. */
export async function readFile(
  client: GitHubClient,
  repository: string,
  branch: string,
  path: string,
  operation: Operation,
): Promise<string | undefined> {
  const common = { repository, permission: "contents: read", conditional: true };
  const contents = {
    route: "GET /repos/{owner}/{repo}/contents/{path}",
    parameters: { path, ref: `refs/heads/${branch}` },
  };
  // If the path is a folder, GitHub answers with an array.
  const reply = v.union([
    v.object({ content: v.optional(v.string(), "") }),
    v.pipe(
      v.array(v.unknown()),
      v.transform(() => ({ content: "" })),
    ),
  ]);
  const file = await unlessNotFound(client.fetch({ ...common, ...contents, reply }, operation));
  if (file) return decodeText(Buffer.from(file.content, "base64"));
  // A missing file and a missing branch both give 404, so a second request tells which it was.
  const ref = { route: "GET /repos/{owner}/{repo}/git/ref/{ref}", parameters: { ref: `heads/${branch}` } };
  const found = await unlessNotFound(
    client.fetch({ ...common, ...ref, reply: v.object({ ref: v.string() }) }, operation),
  );
  return found ? "" : undefined;
}

async function unlessNotFound<T>(reply: Promise<T>): Promise<T | undefined> {
  try {
    return await reply;
  } catch (error) {
    if (isRefusal(error, 404)) return undefined;
    throw error;
  }
}
