// Where a caller stands, for a record's rules and for the line. `wait/line.ts` works a place out.
import type { Hold, Mode, Waiter } from "./state.js";

/** A kind's rules on who may hold at the same time. */
export interface CapacityRules {
  /** Whether a caller who asks for `mode` may hold beside `holders`. */
  hasRoom(holders: Mode[], mode: Mode): boolean;
  /** How many callers of this mode can hold together. The default is one. */
  capacityOf?(mode: Mode): number;
  /** For a record with several lines, such as one for each environment: the name of the line for `mode`. */
  lineOf?(holders: Mode[], mode: Mode): string;
}

/** When a caller may take its hold. */
export interface Turn {
  /** The store's time from which it may. */
  at: number;
  /** The waiters ahead who have not come by then, and so lose their places. */
  passed: Waiter[];
}

/** One caller's position in relation to a record's holders and waiters. */
export interface Place {
  /** The holds that keep the caller out. */
  blockers: Hold[];
  /** The waiters who are served before the caller. */
  ahead: Waiter[];
  isInLine: boolean;
  /** The caller's entry in the line, as others read it. */
  own?: Waiter | undefined;
  /** Join the line at once, with no random delay. */
  mustJoin?: boolean;
  /** The caller's turn, if the record stays as it is. Absent while a hold leaves no room. */
  turn?: Turn | undefined;
}

/** The turn of a caller who need not wait. */
export const AT_ONCE: Turn = { at: 0, passed: [] };
