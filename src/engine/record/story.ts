// What a kind says its commits meant, for lists, histories and audits. Holds are found by comparing the holders of one
// commit with those of the next, so a kind adds only what that cannot tell.
import { parseRunUrl } from "../../ci/caller.js";
import type { Subject } from "../../support/subject.js";
import type { Change, Entry, Hold, State } from "./state.js";

/** How a commit ended a hold on purpose. */
export interface Release {
  by: "holder" | "other";
  /** What became of the work, where the kind records that. */
  outcome?: string | undefined;
}

export interface Story<S extends State> {
  /** What the record of this name is, as a whole. */
  record(name: string): Subject;
  /** Its holds go by names of their own, so any name may be found in any record. */
  hasManyNames?: boolean;
  /** What a hold or a waiter is about, where that is more than the record. */
  about?(party: S["holders"][number] | S["line"][number], state: S, name: string): Subject;
  /** Tells a hold from others across commits, where its id does not. */
  identify?(hold: S["holders"][number]): string | undefined;
  /** The whole reason of a hold that `entry` began, where the hold itself does not have it. */
  reasonIn?(entry: Entry<S>): string;
  /** Whether a later commit still has the hold's start and its whole reason. By default it does not. */
  isWhole?(hold: S["holders"][number]): boolean;
  /** How `entry` ended a hold of `before`. Undefined if it did not mean to, and so the hold had lapsed. */
  releaseOf(hold: S["holders"][number], entry: Entry<S>, before: S): Release | undefined;
  /** Whether `entry` may have put a holder out, which only the commit before it can tell. By default it may. */
  mayForce?(entry: Entry<S>): boolean;
  /** What a commit that began and ended no hold is about, where that is more than the record. */
  itemIn?(entry: Entry<S>, before: S): string | undefined;
  /** The jobs or turns that have not begun. */
  pending?(state: S): string[];
  /** What is lost with the branch, besides its history. */
  onceRemoved?: string;
}

/**
 * Whose a release is that named no hold. In the holder's own run it is the holder's, since one job often locks and a
 * later one unlocks. But a hold that is bound to one job is not for another to end.
 */
export function releaseByForce({ runUrl, until }: Hold, { by, job }: Change): Release {
  const [own, other] = [parseRunUrl(runUrl), parseRunUrl(by.runUrl)];
  const isSameRun = own ? own.runId === other?.runId : runUrl !== undefined && runUrl === by.runUrl;
  const isOtherJob = until?.job !== undefined && job !== undefined && job !== until.job;
  return { by: isSameRun && !isOtherJob ? "holder" : "other" };
}
