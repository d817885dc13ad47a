// The engine reports progress as typed events. `words.ts` puts each into a line for the log, and a surface that shows
// some of them in a way of its own, such as the command's spinner, tells them apart by their type.
import type { Logger } from "../../support/logger.js";
import type { Headline } from "../record/kind.js";
import type { EndedBy, Hold } from "../record/state.js";

export type Notice = WaitingNotice | StillWaitingNotice | AcquiredNotice;

/** A wait has begun, or the holders or the caller's place have changed. */
export interface WaitingNotice {
  type: "waiting";
  /** What keeps the caller waiting, in the kind's words. */
  status: string;
  /** The whole line, where the kind has words of its own for it. */
  progress?: string | undefined;
}

/** A sign of life during a long wait. */
export interface StillWaitingNotice {
  type: "still-waiting";
  /** What the last poll found, if there has been one. */
  status: string | undefined;
  waitedMs: number;
  timeoutMs: number;
}

export interface AcquiredNotice {
  type: "acquired";
  headline: Headline;
  hold: Hold;
  /** Undefined if nothing was in the way. */
  waitedMs: number | undefined;
  /** What releases the hold with no further call. */
  releasedBy: "work" | "post-step" | undefined;
  /** The ttl, if the hold is renewed in the background. */
  renewedTtlMs: number | undefined;
  /** Whether the caller is a job of GitHub Actions. */
  isInJob: boolean;
  /** The dead holds that made room for this one. */
  replaced: { hold: Hold; by: EndedBy }[];
}

export type Notify = (notice: Notice) => void;

/** A logger that gets the events themselves, each with its line, in place of calls to `info`. */
export interface NoticeLogger extends Logger {
  onNotice(notice: Notice, line: string): void;
}
