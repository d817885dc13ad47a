/** One caller in a line. */
export interface Waiter {
  id: string;
  /** Left out of a record that would otherwise be too large. */
  actor?: string;
  /** Left out in the same case, and outside CI. */
  runUrl?: string;
  since: Date;
  priority: number;
  shared: boolean;
}
