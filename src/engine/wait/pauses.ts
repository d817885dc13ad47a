// The model from which all pacing follows.
//
// A look at a record that has not changed is free, but for a point of the minute's allowance. One that finds a change
// is billed. So:
//
// - Whoever is next looks often, since the key is idle until it does. Its pause is a small share of the hold's age,
//   which keeps the idle time a small share of the whole, and leaves the minute's points to other keys.
// - Whoever is further back would pay for every turn that it sees. It reckons how long a turn takes, and sleeps for
//   most of the time until its own. That takes a few looks, however long the line is.
// - A sleeper misses a line that moves faster than it reckoned, or empties at once. So it sleeps long only while it can
//   watch the job of the one ahead, whose record is free to read until that one enters, gives up or dies.
//
// Every client computes the same longest pauses, so all know how long a silent waiter may be asleep.
import { clamp, MINUTE, SECOND } from "../../support/time.js";

/** The next's pause: this share of the hold's age, so that about 2% of a long hold's time is lost after it. */
const NEXT_SHARE = 1 / 25;
/** A hold of seconds is worth a finer look, up to the pause of `usual`. */
const YOUNG_SHARE = 1 / 10;
/** While others keep joining, every look is billed, and it pauses for this share of a turn. */
const BILLED_SHARE = 1 / 5;
/** `longest` is well within the grace, so anyone may pause for that long without others having to know. */
export const NEXT_PAUSE_MS = { shortest: 230, usual: 700, longest: 7 * SECOND };

/** A turn is a hold and a hand-over. */
const HAND_OVER_MS = 400;
/** Before any turn has ended, one is reckoned at the first hold's age, and at more where a long line has formed. */
const FIRST_TURN = { shortestMs: SECOND, msAWaiter: 300, longestMs: 20 * SECOND };
/** A turn is reckoned at the mean of this share of the recent ones, the shortest. */
const USUAL_SHARE = 3 / 4;
/** One long hold does not make a slow line, so it counts as a turn of only this share of its age. */
const AGE_SHARE = 1 / 30;
/** A sleep ends this many turns early. A watch allows long sleeps, which are further off the mark. */
const TURNS_EARLY = { blind: 1 / 3, watching: 1 };
/** No turn is reckoned to be longer, by a waiter that cannot watch and by one that can. */
export const LONGEST_TURN_MS = { blind: 20 * SECOND, watching: 5 * MINUTE };

/** A pause up to `longest` needs no watch, and a watch looks at least that often. With the grace it is under a minute. */
export const WATCH_MS = { shortest: 5 * SECOND, longest: 45 * SECOND };
/** Between those two, it looks after this share of the sleep that is left. */
const WATCH_SHARE = 1 / 8;
/** Beyond this many places the watch slows in proportion, or a long line would take the minute's points. */
const WATCHED_PLACES = 100;

/** How often the next asks about a holder's job. An answer is billed only after a new step. */
export const QUESTION_INTERVAL_MS = 30 * SECOND;

export function nextPauseMs(ageMs: number): number {
  const { shortest, usual, longest } = NEXT_PAUSE_MS;
  return clamp(ageMs * NEXT_SHARE, clamp(ageMs * YOUNG_SHARE, shortest, usual), longest);
}

/** The next's pause while its looks are billed. */
export function billedPauseMs(turn: number): number {
  return Math.min(turn * BILLED_SHARE, NEXT_PAUSE_MS.longest);
}

/** Behind a whole run, whose record changes with each of its jobs, and which takes minutes. */
export function runPauseMs(waitedMs: number): number {
  return clamp(waitedMs * YOUNG_SHARE, 2 * NEXT_PAUSE_MS.usual, NEXT_PAUSE_MS.longest);
}

/** Errs on the short side, since to wake early costs one request, and to wake late costs everyone. */
export function turnMs(recentMs: number[] | undefined, ageMs: number, waiters: number): number {
  const usual = recentMs?.toSorted((a, b) => a - b).slice(0, Math.max(1, recentMs.length * USUAL_SHARE));
  const usualMs = usual && usual.reduce((sum, ms) => sum + ms) / usual.length;
  const firstMs = clamp(Math.max(ageMs, waiters * FIRST_TURN.msAWaiter), FIRST_TURN.shortestMs, FIRST_TURN.longestMs);
  return Math.max(usualMs ?? firstMs, ageMs * AGE_SHARE) + HAND_OVER_MS;
}

/**
 * How many turns a waiter counts on before its own. Those who hold together leave in bunches, so a line for `capacity`
 * places may move up by several at once. The cube root makes that two for ten places, and under five for a hundred.
 */
export function turnsBefore(ahead: number, capacity: number): number {
  return ahead / Math.cbrt(capacity);
}

/** The longest pause with `turns` to go. */
export function longestPauseMs(turns: number, turn: number, isWatching: boolean): number {
  const blindMs = (turns - TURNS_EARLY.blind) * Math.min(turn, LONGEST_TURN_MS.blind);
  const watchingMs = isWatching ? (turns - TURNS_EARLY.watching) * Math.min(turn, LONGEST_TURN_MS.watching) : 0;
  return Math.ceil(Math.max(0, blindMs, watchingMs));
}

/** The watch comes ever more often as the sleep nears its end, since by then the line may be ahead of the reckoning. */
export function watchIntervalMs(place: number, leftMs: number): number {
  return clamp(leftMs * WATCH_SHARE, WATCH_MS.shortest, WATCH_MS.longest * Math.max(1, place / WATCHED_PLACES));
}

/** Those behind ask only in case the next has died as well, and so ever more seldom. */
export function questionIntervalMs(place: number): number {
  return QUESTION_INTERVAL_MS * (1 + place) ** 2;
}
