// Tells a holder what became of a hold that it has lost.
import type { Who } from "../../ci/caller.js";
import { describeHolders } from "../../support/holder.js";
import { formatTime } from "../../support/time.js";
import { holderOf } from "../record/holds.js";
import type { Hold } from "../record/state.js";

/** How a hold came to be gone, as the branch's history shows it. */
export interface Loss {
  at: number;
  /** `release` is one by the hold's id or its owner. `unlock` is another tool's. */
  cause: "expiry" | "run-ended" | "force" | "release" | "unlock";
  /** Who wrote the commit that ended the hold. Absent while no commit has recorded its end. */
  writer?: Who | undefined;
  /** The holder's own job ended it. */
  isOwnDoing: boolean;
  /** The first hold since then that could not have stood beside it. */
  successor: Hold | undefined;
}

const ADVICE = "Check what the work changed since then.";

/** `loss` is undefined if the history no longer shows the hold. */
export function describeLoss(key: string, loss: Loss | undefined): string {
  const lost = `The hold on "${key}" was lost`;
  if (!loss) return `${lost} before its release. The history no longer shows how. ${ADVICE}`;
  const since = loss.successor
    ? `It was then taken by ${describeHolders([holderOf(loss.successor)])}. ${ADVICE}`
    : "Nobody has taken it since.";
  return `${lost} at ${formatTime(new Date(loss.at))}: ${describeCause(loss)}. ${since}`;
}

function describeCause({ cause, writer }: Loss): string {
  if (cause === "expiry") return "its ttl ran out";
  if (cause === "run-ended") return "its job or run had completed";
  const link = writer?.runUrl ? ` (${writer.runUrl})` : "";
  return `${writer?.actor ?? "someone"} ${cause === "force" ? "forced it open" : "released it"}${link}`;
}
