import { DAY, HOUR, MINUTE, SECOND } from "./time.js";

/** A number of milliseconds, or text with a unit: `"90s"`, `"10m"`, `"1h30m"`, `"2 days"`. */
export type Duration = number | string;

const UNITS: [names: RegExp, ms: number][] = [
  [/^(ms|msecs?|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, SECOND],
  [/^(m|mins?|minutes?)$/, MINUTE],
  [/^(h|hrs?|hours?)$/, HOUR],
  [/^(d|days?)$/, DAY],
  [/^(w|weeks?)$/, 7 * DAY],
];

/**
 * Whether a duration has a capital M, which to many tools means months. After a longer unit or before seconds, as in
 * `1H30M`, an M can only be minutes.
 * @internal
 */
export function mayMeanMonths(value: unknown): boolean {
  return typeof value === "string" && /^\s*[\d.]+\s*M(?![a-zA-Z]|\s*[\d.]+\s*[sS])/.test(value);
}

/**
 * The warning for a `ttl` that {@link mayMeanMonths}. It follows the option's name.
 * @internal
 */
export const MINUTES_NOT_MONTHS = 'has a capital M, which means minutes here. For months, give days, such as "180d".';

/**
 * Milliseconds, or undefined for anything else. Digits with no unit are refused: seconds or milliseconds?
 * @internal
 */
export function parseDuration(value: unknown): number | undefined {
  if (typeof value === "number") return value >= 0 ? value : undefined;
  if (typeof value !== "string" || mayMeanMonths(value)) return undefined;
  const text = value.trim().toLowerCase();
  if (text === "0") return 0;
  let [total, consumed] = [0, 0];
  for (const [part, amount, name = ""] of text.matchAll(/(\d+(?:\.\d+)?|\.\d+)\s*([a-z]+)\s*/gy)) {
    const unit = UNITS.find(([names]) => names.test(name));
    if (!unit) return undefined;
    total += Number(amount) * unit[1];
    consumed += part.length;
  }
  return consumed > 0 && consumed === text.length ? Math.round(total) : undefined;
}

/**
 * The two largest units, such as `3m 20s`.
 * @internal
 */
export function formatDuration(ms: number): string {
  if (ms < SECOND) return ms === 0 ? "0s" : `${Math.floor(ms)}ms`;
  if (ms < MINUTE) return `${Math.floor(ms / 100) / 10}s`;
  const [large, largeName, small, smallName] =
    ms < HOUR ? [MINUTE, "m", SECOND, "s"] : ms < DAY ? [HOUR, "h", MINUTE, "m"] : [DAY, "d", HOUR, "h"];
  const rest = Math.floor((ms % large) / small);
  return `${Math.floor(ms / large)}${largeName}${rest > 0 ? ` ${rest}${smallName}` : ""}`;
}
