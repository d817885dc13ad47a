/** A caller that is waiting in line for a key. */
export interface Waiter {
  id: string;
  /** Absent if it was dropped to keep the record within its size limit. */
  actor?: string;
  /** Absent outside CI, or if it was dropped to keep the record within its size limit. */
  runUrl?: string;
  since: Date;
  priority: number;
  shared: boolean;
}
