// What the commits of the deploy locks meant.
import * as v from "valibot";
import type { Who } from "../../ci/caller.js";
import { releaseByForce, type Story } from "../../engine/record/story.js";
import { defined } from "../../support/objects.js";
import type { DeployHold, DeployState } from "./record.js";

const DEFAULT_NAME = "locks";

const Details = v.object({ removed: v.array(v.object({ environment: v.optional(v.string()), sticky: v.boolean() })) });

export const story: Story<DeployState> = {
  record: (key) => ({ kind: "deploy", key }),
  hasManyNames: true,
  about: ({ environment, sticky }, _, name) =>
    defined({
      kind: environment === undefined ? "freeze" : sticky ? "environment" : "deployment",
      key: environment ?? "all",
      project: name === DEFAULT_NAME ? undefined : name,
    }),
  // A lock that its owner repeats gets a new id, and keeps its time.
  identify: ({ id, sticky, environment, owner, acquiredAt }) =>
    sticky ? JSON.stringify([environment, owner, acquiredAt]) : id,
  isWhole: () => true,

  releaseOf(hold, { change }) {
    const removed = v.is(Details, change.details) ? change.details.removed : [];
    if (!removed.some(({ environment, sticky }) => environment === hold.environment && sticky === hold.sticky))
      return undefined;
    const isOwn = hold.sticky ? speaksFor(change.by, hold) : change.event === "deployed";
    return isOwn ? { by: "holder" } : releaseByForce(hold, change);
  },
};

/** Anyone may remove a sticky lock. It is the holder who does if it is the same person, or the lock's pull request. */
function speaksFor({ actor, message, pullRequest }: Who, hold: DeployHold): boolean {
  const closed = /^Pull request (\d+) was closed\.$/.exec(message)?.[1];
  if (closed !== undefined && (hold.owner === `pr:${closed}` || hold.pullRequest === Number(closed))) return true;
  return (
    actor === hold.actor || actor === hold.owner || (pullRequest !== undefined && hold.owner === `pr:${pullRequest}`)
  );
}
