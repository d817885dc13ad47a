// What a key's commits meant.
import { releaseByForce, type Story } from "../engine/record/story.js";
import { isOurs, type LockState } from "./record.js";

export const story: Story<LockState> = {
  record: (key) => ({ kind: "lock", key }),
  // While a key has several holders, the record cuts or drops the messages of all but the newest.
  isWhole: ({ id, message }) => id === undefined || (message !== "" && !message.endsWith("…")),

  releaseOf(hold, entry) {
    const { change } = entry;
    if (change.event !== "unlock") return { by: "other" };
    // lock-action has only one kind of unlock. It is the holder's own if both name the same run, or both name none.
    return !isOurs(entry) && hold.runUrl === change.by.runUrl ? { by: "holder" } : releaseByForce(hold, change);
  },

  mayForce: ({ change: { event, ended, forced } }) =>
    event === "unlock" && (forced === true || !ended || ended.some(({ by }) => by === "other")),
};
