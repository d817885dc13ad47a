// The order of environments: a commit may enter one only while it is active in all that come before.
import * as v from "valibot";
import type { Connection } from "../../engine/commit/connection.js";
import { LockError } from "../../support/errors.js";
import * as input from "../../support/input.js";
import { readRecords, type Records } from "./records.js";

/** As git shows an id. */
const SHORT_SHA_LENGTH = 7;

export const commitId = input.kind("a commit's id, of at least 7 hex digits", (value) =>
  typeof value === "string" && /^[0-9a-f]{7,64}$/i.test(value.trim()) ? value.trim().toLowerCase() : undefined,
);

export interface OrderCheck {
  order: string[] | string;
  environment: string;
  sha: string;
  rollback?: boolean | undefined;
  task?: string | undefined;
}

const entries = {
  order: input.labels,
  environment: input.label,
  sha: commitId,
  rollback: v.optional(input.flag),
  task: v.optional(input.label),
};

/** The earlier environments that lack the commit and, if there are any, the error that says what stands in each. */
export async function judgeOrder(
  connection: Connection,
  repository: string,
  check: OrderCheck,
): Promise<{ missing: string[]; refusal?: LockError }> {
  const { order, environment, sha, rollback, task } = input.parseOptions(entries, check);
  if (!order.includes(environment)) {
    throw new LockError("INVALID_INPUT", `"${environment}" is not in the order ${order.join(", ")}. Add it there.`, {
      key: environment,
    });
  }
  const earlier = await Promise.all(
    order.slice(0, rollback ? 0 : order.indexOf(environment)).map(async (name) => ({
      name,
      ...(await readRecords(connection, repository, { environment: name, task })),
    })),
  );
  const lacking = earlier.filter(({ active }) => !active?.sha.startsWith(sha));
  const missing = lacking.map(({ name }) => name);
  if (missing.length === 0) return { missing };
  const sentences = [
    `${sha} is not active in ${missing.join(", ")}. Deploy it there before "${environment}".`,
    ...lacking.map((each) => `In ${each.name}, ${describeObstacle(each, sha, task)}.`),
  ];
  return { missing, refusal: new LockError("OUT_OF_ORDER", sentences.join(" "), { key: environment }) };
}

function describeObstacle({ deployments, last, active }: Records, sha: string, task: string | undefined): string {
  if (!last) return `nothing${task === undefined ? "" : ` of the task "${task}"`} has succeeded`;
  const name = `deployment ${last.id} of ${last.sha.slice(0, SHORT_SHA_LENGTH)} (task "${last.task}")`;
  const obstacle = active ? `${name} is active` : `${name} came last, and its state is ${last.state}`;
  const own = deployments.find(
    (each) => each.sha.startsWith(sha) && each.state === "success" && each.task !== last.task,
  );
  return own ? `${obstacle}. If the two are deployed apart, name the task "${own.task}"` : obstacle;
}
