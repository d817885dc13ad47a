// The option `until`, which ends a lock or a freeze at a date.
import { wordedError, type LockError } from "../../support/errors.js";
import * as input from "../../support/input.js";
import { DAY, formatTime, type StoreTime } from "../../support/time.js";

/** As long as the longest `ttl`. A later date is more likely a mistyped year. */
const LONGEST_MS = 3650 * DAY;

const ISO_DATE = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|UTC|[+-]\d\d:?\d\d)?)?$/;

/**
 * Epoch milliseconds, or undefined if the text is no ISO 8601 date. The default zone is UTC. A date with no time of day
 * means the end of that day, since a freeze that lasts too long is the smaller harm.
 */
export function parseEndDate(text: string): number | undefined {
  const [, day, time, zone = "Z"] = ISO_DATE.exec(text.trim().toUpperCase()) ?? [];
  const midnight = new Date(`${day ?? ""}T00:00Z`).getTime();
  // Date would take 30 February for 2 March.
  if (!day || Number.isNaN(midnight) || !new Date(midnight).toISOString().startsWith(day)) return undefined;
  const end = time ? Date.parse(`${day}T${time}${zone.replace("UTC", "Z")}`) : midnight + DAY;
  return Number.isNaN(end) ? undefined : end;
}

export const endDate = input.kind('a date, such as "2030-01-07" or "2030-01-07T08:00+01:00"', (value) => {
  if (value instanceof Date) return Number.isNaN(value.getTime()) ? undefined : value.getTime();
  return typeof value === "string" ? parseEndDate(value) : undefined;
});

/**
 * Refuses a date that has passed by the store's clock. Such a hold would guard nothing, and could replace one that
 * does.
 */
export function endDateRefusal(
  { expiresAt, environment }: { expiresAt?: number | undefined; environment?: string | undefined },
  now: StoreTime,
): LockError | undefined {
  if (expiresAt === undefined || (expiresAt > now.latest && expiresAt <= now.latest + LONGEST_MS)) return undefined;
  const problem = expiresAt <= now.latest ? "has passed" : "is more than ten years away";
  return wordedError(
    "INVALID_INPUT",
    (words) => `${words.subject("until")} is ${formatTime(new Date(expiresAt))}, which ${problem}.`,
    { key: environment, option: "until" },
  );
}
