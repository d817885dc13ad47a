// Parses times as people type them. Ambiguous text is refused. That is why no date library is used: they all pick one
// meaning.
import { parseDuration } from "../../support/duration.js";
import { LockError } from "../../support/errors.js";
import { excerpt } from "../../support/text.js";
import { DAY, HOUR, MINUTE, SECOND } from "../../support/time.js";

const MONTHS = "january february march april may june july august september october november december".split(" ");
const WEEKDAYS = "sunday monday tuesday wednesday thursday friday saturday".split(" ");
const ADVICE = 'Write 2026-05-01, "1 May 2026 10:00 +02:00", yesterday, "2 days ago" or 7d';

/** A time of day with any zone after it, such as `T10:00:30.5Z`, `at 3pm` or `10:00 GMT+0200`. */
const TIME_OF_DAY =
  /(?:^|(?<=\d)t|\s(?:at )?)(\d\d?)(?=:\d\d| ?[ap]m\b)(?::(\d\d)(?::(\d\d(?:\.\d+)?))?)?(?: ?([ap]m\b))?(?: ?(z\b|utc|gmt))?(?: ?([+-])(\d\d?):?(\d\d)?\b)?/;

/** Thrown while parsing. Its message, if any, says why the text is not a time. */
class InvalidTime extends Error {}

/** A day or a month: when it starts, and when the next one starts. */
type Period = [start: number, next: number];

/**
 * A date with no time of day means the start or the end of that day, as `edge` says. The default zone is UTC, as in all
 * output.
 */
export function parseTime(
  given: string,
  edge: "start" | "end",
  now = Date.now(),
): { date: Date; isZoneAssumed: boolean } {
  const text = given.trim().replace(/\s+/g, " ");
  try {
    const past = timeAgo(text, now);
    const { time, isZoneAssumed } =
      past === undefined ? onCalendar(text.toLowerCase(), edge, now) : { time: past, isZoneAssumed: false };
    const date = new Date(time);
    if (Number.isNaN(date.getTime())) throw new InvalidTime();
    return { date, isZoneAssumed };
  } catch (error) {
    if (!(error instanceof InvalidTime)) throw error;
    throw new LockError(
      "INVALID_INPUT",
      `"${excerpt(text, 80)}" is not a valid time${error.message ? `: ${error.message}` : `. ${ADVICE}`}.`,
    );
  }
}

/** `now`, `7d`, `2 days ago`, `an hour ago`, `last week`, git's `2.weeks.ago`, and `@` with seconds since 1970. */
function timeAgo(given: string, now: number): number | undefined {
  if (/^now$/i.test(given)) return now;
  if (/^@\d+$/.test(given)) return Number(given.slice(1)) * SECOND;
  const text = given
    .replace(/\.(?=[a-z])/gi, " ")
    .replace(/^(an?|one|last) /i, "1 ")
    .replace(/ ago$/i, "");
  const [, count, unit = ""] = /^(\d+) ?(months?|mos?|years?|yrs?|y)$/i.exec(text) ?? [];
  if (count !== undefined) return monthsBefore(now, Number(count) * (/^y/i.test(unit) ? 12 : 1));
  const ms = parseDuration(text.toLowerCase());
  return ms === undefined ? undefined : now - ms;
}

/**
 * Goes back by calendar months. A day that the month lacks becomes its last day: a month before 31 March is 28
 * February.
 */
function monthsBefore(now: number, months: number): number {
  const today = new Date(now);
  const [year, month] = [today.getUTCFullYear(), today.getUTCMonth() - months];
  return Math.min(Date.UTC(year, month, today.getUTCDate()), Date.UTC(year, month + 1, 0)) + (now % DAY);
}

function onCalendar(text: string, edge: "start" | "end", now: number): { time: number; isZoneAssumed: boolean } {
  // Git writes the year between the time and the zone.
  const clock = TIME_OF_DAY.exec(text.replace(/(?<=:\d\d)( \d{4})( [+-]\d{4})$/, "$2$1"));
  if (!clock) {
    const [start, next] = periodOf(text.replace(/ (utc|gmt)$/, ""), now);
    return { time: edge === "start" ? start : next - 1, isZoneAssumed: true };
  }
  const [whole, hour = "", minute = "0", second = "0", amOrPm, zone, sign, zoneHours = "0", zoneMinutes = "0"] = clock;
  const isValid = Number(hour) <= (amOrPm ? 12 : 23) && Number(minute) < 60 && Number(second) < 60;
  if (!isValid || Number(zoneHours) > 14 || Number(zoneMinutes) >= 60)
    throw new InvalidTime("there is no such time of day");
  const after = clock.input.slice(clock.index + whole.length);
  const [, named] = /^ ([a-z]{1,3}[sd]?t|[a-z]+\/\S+)\b/.exec(after) ?? [];
  if (named && indexIn([...MONTHS, ...WEEKDAYS], named) < 0)
    throw new InvalidTime("a zone's name can stand for several offsets. Write UTC, or an offset such as +02:00");

  const offset = (sign === "-" ? -1 : 1) * (Number(zoneHours) * HOUR + Number(zoneMinutes) * MINUTE);
  const [start, next] = periodOf(
    `${text.slice(0, clock.index)} ${after.replace(/\(.*\)$/, "")}`.trim() || "today",
    now + offset,
  );
  if (next - start !== DAY) throw new InvalidTime();
  const hours = amOrPm ? (Number(hour) % 12) + (amOrPm === "pm" ? 12 : 0) : Number(hour);
  const time = start + hours * HOUR + Number(minute) * MINUTE + Math.round(Number(second) * SECOND) - offset;
  return { time, isZoneAssumed: !zone && !sign };
}

function periodOf(text: string, now: number): Period {
  const today = now - (now % DAY);
  const daysAgo = (days: number): Period => [today - days * DAY, today - (days - 1) * DAY];
  if (text === "today" || text === "yesterday") return daysAgo(text === "today" ? 0 : 1);
  const weekday = indexIn(WEEKDAYS, text.replace(/^last /, ""));
  if (weekday >= 0)
    return daysAgo((new Date(today).getUTCDay() - weekday + 7) % 7 || (text.startsWith("last") ? 7 : 0));

  const yearFirst = /^(\d{4})[-/.](\d\d?)(?:[-/.](\d\d?))?$/.exec(text) ?? /^(\d{4})(\d\d)(\d\d)$/.exec(text);
  if (yearFirst) return period(Number(yearFirst[1]), Number(yearFirst[2]), yearFirst[3]);
  const yearLast = /^(\d\d?)[-/.](\d\d?)(?:[-/.](\d+))?$/.exec(text);
  return yearLast ? dayAndMonth(Number(yearLast[1]), Number(yearLast[2]), yearLast[3]) : withMonthName(text, now);
}

/**
 * Some countries write the day first and some the month, so the date is accepted only if the numbers leave no doubt.
 */
function dayAndMonth(first: number, second: number, year: string | undefined): Period {
  if (year?.length !== 4) throw new InvalidTime("without a whole year its order is unclear. Write it as 2026-05-01");
  const [month, day] = [Math.min(first, second), Math.max(first, second)];
  if (day > 12 || day === month || month === 0) return period(Number(year), month, String(day));
  const iso = (...parts: number[]): string => [year, ...parts.map((part) => String(part).padStart(2, "0"))].join("-");
  throw new InvalidTime(`the day or the month could come first. Write ${iso(second, first)} or ${iso(first, second)}`);
}

/** `1 May 2026`, `Fri, May 1st, 2026`, `May 2026`. With no year, the most recent such date is meant. */
function withMonthName(text: string, now: number): Period {
  const words = text.split(/[\s,./-]+/).filter((word) => word && word !== "of" && indexIn(WEEKDAYS, word) < 0);
  const month = 1 + Math.max(...words.map((word) => indexIn(MONTHS, word)));
  const year = words.find((word) => /^\d{4}$/.test(word));
  const day = words.find((word) => /^\d\d?(st|nd|rd|th)?$/.test(word));
  if (month < 1 || words.length !== 1 + Number(year !== undefined) + Number(day !== undefined)) throw new InvalidTime();
  if (year) return period(Number(year), month, day);
  const thisYear = new Date(now).getUTCFullYear();
  const isInFuture = Date.UTC(thisYear, month - 1, parseInt(day ?? "1")) > now;
  return period(isInFuture ? thisYear - 1 : thisYear, month, day);
}

function period(year: number, month: number, day: string | undefined): Period {
  const start = Date.UTC(year, month - 1, parseInt(day ?? "1"));
  // Date would take 30 February for 2 March.
  if (new Date(start).getUTCMonth() !== month - 1) throw new InvalidTime("the calendar has no such day");
  return [start, day === undefined ? Date.UTC(year, month) : start + DAY];
}

/** Finds a month or a weekday by its name, or by at least three of its first letters. -1 if there is none. */
function indexIn(names: string[], word: string): number {
  return word.length < 3 ? -1 : names.findIndex((name) => name.startsWith(word));
}
