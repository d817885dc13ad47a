// What a key's commits meant.
import { releaseByForce, type Story } from "../engine/record/story.js";
import { isOurs, type LockState } from "./record.js";

export const story: Story<LockState> = {
  record: (key) => ({ kind: "lock", key }),
  // Where several have held the key, an older reason may be cut, or left out.
  isWhole: ({ id, message }) => id === undefined || (message !== "" && !message.endsWith("…")),

  releaseOf(hold, entry) {
    const { change } = entry;
    if (change.event !== "unlock") return { by: "other" };
    // lock-action's unlock is its only way to release, also where it records no run.
    return !isOurs(entry) && hold.runUrl === change.by.runUrl ? { by: "holder" } : releaseByForce(hold, change);
  },

  mayForce: ({ change: { event, ended, forced } }) =>
    event === "unlock" && (forced === true || !ended || ended.some(({ by }) => by === "other")),
};
