// What the commits of the deploy locks meant.
import * as v from "valibot";
import type { Who } from "../../ci/caller.js";
import { releaseByForce, type Story } from "../../engine/record/story.js";
import { defined } from "../../support/objects.js";
import type { DeployHold, DeployState } from "./record.js";

export const DEFAULT_NAME = "locks";

const Details = v.object({ removed: v.array(v.object({ environment: v.optional(v.string()), sticky: v.boolean() })) });

export const story: Story<DeployState> = {
  record: (key) => ({ kind: "deploy", key }),
  hasManyNames: true,
  about: ({ environment, sticky, label }, _, name) =>
    defined({
      kind: environment === undefined ? "freeze" : sticky ? "environment" : "deployment",
      key: environment ?? "all",
      item: label,
      project: name === DEFAULT_NAME ? undefined : name,
    }),
  // A repeated lock or freeze gets a new id. It keeps its start time, so that is what identifies it.
  identify: ({ id, sticky, environment, owner, label, forRun, acquiredAt }) =>
    sticky ? JSON.stringify([environment, owner, label, forRun, acquiredAt]) : id,
  isWhole: () => true,

  releaseOf(hold, { change }) {
    const removed = v.is(Details, change.details) ? change.details.removed : [];
    if (!removed.some(({ environment, sticky }) => environment === hold.environment && sticky === hold.sticky))
      return undefined;
    const isOwn = hold.sticky ? speaksFor(change.by, hold) : change.event === "deployed";
    return isOwn ? { by: "holder" } : releaseByForce(hold, change);
  },
};

/**
 * Anyone may remove a lock. The removal counts as the holder's own if it comes from the same person or pull request.
 */
function speaksFor({ actor, message, pullRequest }: Who, hold: DeployHold): boolean {
  const closed = /^Pull request (\d+) was closed\.$/.exec(message)?.[1];
  if (closed !== undefined && (hold.owner === `pr:${closed}` || hold.pullRequest === Number(closed))) return true;
  return (
    actor === hold.actor || actor === hold.owner || (pullRequest !== undefined && hold.owner === `pr:${pullRequest}`)
  );
}
