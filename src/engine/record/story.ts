// A kind's story says what its commits meant, for lists, histories and audits. Those find the holds by comparing each
// commit's holders with the next commit's, so the story adds only what that comparison cannot show.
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
  /** What to call the whole record of this name. */
  record(name: string): Subject;
  /** The kind's holds have names of their own, as environments do. So a search for a name must read every record. */
  hasManyNames?: boolean;
  /** What one hold or waiter is for, where that is only a part of the record. */
  about?(party: S["holders"][number] | S["line"][number], state: S, name: string): Subject;
  /** Tells a hold from others across commits, where its id does not. */
  identify?(hold: S["holders"][number]): string | undefined;
  /** The full reason for the hold that `entry` took, where the hold's own entry does not have it. */
  reasonIn?(entry: Entry<S>): string;
  /** Whether a later commit's copy of the hold still has its start and its full reason. By default it has not. */
  isWhole?(hold: S["holders"][number]): boolean;
  /**
   * How `entry` ended a hold that `before` had. Undefined if the commit was not meant to end it, so that it had lapsed.
   */
  releaseOf(hold: S["holders"][number], entry: Entry<S>, before: S): Release | undefined;
  /** Whether `entry` may have put a holder out, which only the commit before it can tell. By default it may. */
  mayForce?(entry: Entry<S>): boolean;
  /** For a commit that took and ended no hold: the job or turn that it is about. */
  itemIn?(entry: Entry<S>, before: S): string | undefined;
  /** The jobs or turns that have not begun. */
  pending?(state: S): string[];
  /** What else is lost when the branch is removed, besides its history. */
  onceRemoved?: string;
}

/**
 * Whether a release that named no hold counts as the holder's own. It does if it came from the holder's run, since one
 * job often locks and a later one unlocks. It does not if the hold is bound to one job, and another job ended it.
 */
export function releaseByForce({ runUrl, until }: Hold, { by, job }: Change): Release {
  const [own, other] = [parseRunUrl(runUrl), parseRunUrl(by.runUrl)];
  const isSameRun = own ? own.runId === other?.runId : runUrl !== undefined && runUrl === by.runUrl;
  const isOtherJob = until?.job !== undefined && job !== undefined && job !== until.job;
  return { by: isSameRun && !isOtherJob ? "holder" : "other" };
}
