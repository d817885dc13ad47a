// When a waiter may write. GitHub allows a repository 80 writes a minute and 500 an hour, lost races included, and tells
// nobody how many are left. So a crowd spreads its joins out, and a record with a line counts the writes spent on it.
import { HOUR, MINUTE, monotonicNow, SECOND } from "../../support/time.js";
import { LONGEST_TURN_MS } from "./pauses.js";
import type { State } from "../record/state.js";

/** Nobody takes a hold beyond these counts. The rest is for releases, and for lost races that nobody has told of. */
const WRITES = { anHour: 400, aMinute: 48 };
/** Beyond this count in a minute, joining can wait. */
const JOINING_WRITES_A_MINUTE = 40;
/** A turn is two writes: to enter, and to release. */
const WRITES_A_TURN = 2;
/** Turns in an hour, beyond which the writes are used up in any case. */
const BUSIEST_HOUR = 140;
/** Writes are counted by the slot in which they fell: a fine one at first, and a coarse one once they are a minute old. */
const SLOT_MS = { fine: 10 * SECOND, coarse: 5 * MINUTE };
/** Those who were turned away for want of writes come back over this time. */
const RETURN_MS = 12 * MINUTE;
/** A line this short may always be joined, so that it never runs dry. */
const SHORT_LINE = 8;
/** With fewer ahead than this, one who has put off joining does so at once, or it would be overtaken. */
const NEAR_THE_FRONT = 3;
/** So many joins in so short a time would, if they went on, use up the minute's writes. */
const RUSHES = [
  { joins: 5, withinMs: 1.5 * SECOND },
  { joins: 12, withinMs: 20 * SECOND },
];
/** In a rush, the time to join in grows by this with each place in line. */
const RUSH_MS_A_PLACE = 10 * SECOND;
/** And by this in a crowd that has met a rate limit, where no order of arrival is left to keep. */
const CROWD_MS_A_PLACE = 30 * SECOND;
/**
 * Otherwise there is none until a race to join is lost. It then grows from this, by a factor with each loss. In light
 * traffic and a short line, the first loss was to a single rival who has finished, so it tries again at once.
 */
const RACE = { msAPlace: 20, factor: 4 };

/** The record's count of writes, with `count` more, and without those of over an hour ago. A slot's name is its last second. */
export function withWrites({ writes = {} }: State, count: number, now: number): State["writes"] {
  const counts: Record<string, number> = {};
  const add = (endMs: number, more: number): void =>
    void (counts[endMs / SECOND] = (counts[endMs / SECOND] ?? 0) + more);
  const roundUp = (ms: number, slotMs: number): number => Math.ceil(ms / slotMs) * slotMs;
  for (const [slot, old] of Object.entries(writes)) {
    const endMs = Number(slot) * SECOND;
    const coarseMs = roundUp(endMs, SLOT_MS.coarse);
    if (endMs > now - HOUR) add(coarseMs <= now - MINUTE ? coarseMs : endMs, old);
  }
  add(roundUp(now, SLOT_MS.fine), count);
  return counts;
}

function writesSince({ writes = {} }: State, since: number): number {
  return Object.entries(writes).reduce((sum, [slot, count]) => sum + (Number(slot) * SECOND > since ? count : 0), 0);
}

/** When there are writes to spare beyond those `promised`: now, or once enough old ones no longer count. */
export function writableAt(state: State, now: number, promised = 0, aMinute: number = WRITES.aMinute): number {
  const isShort = (at: number): boolean =>
    writesSince(state, at - HOUR) + promised >= WRITES.anHour || writesSince(state, at - MINUTE) >= aMinute;
  let at = now;
  while (at < now + HOUR && isShort(at)) at = (Math.floor(at / SLOT_MS.fine) + 1) * SLOT_MS.fine;
  return at;
}

/** What a waiter's replies have told it of the others, beyond the record. */
interface Others {
  /** It has met a rate limit, and the line is long. */
  isInCrowd: boolean;
  /** Many of them have just made requests. */
  isTrafficHeavy: boolean;
}

/** One waiter's choice of a moment to join. Until then it looks from outside the line, and its place counts all the same. */
export class Joining {
  /** While it is outside the line, each of them has failed. */
  #tries = 0;
  /** `isAway` means that it does not even look until then, since it is one of too many. */
  #putOff: { until: number; isAway: boolean } | undefined;

  /** How long until it means to join. */
  get putOff(): { ms: number; isAway: boolean } | undefined {
    return this.#putOff && { ms: this.#putOff.until - monotonicNow(), isAway: this.#putOff.isAway };
  }

  /** `ahead` is how many of those in line came before it. */
  shouldJoin(state: State, ahead: number, now: number, others: Others): boolean {
    const isPutOff = (): boolean => (this.putOff?.ms ?? 0) > 0;
    if (this.#putOff && ahead < NEAR_THE_FRONT) this.#putOff = undefined;
    else if (!isPutOff()) this.#putOff = this.#choose(state, now, others);
    if (isPutOff()) return false;
    this.#putOff = undefined;
    this.#tries++;
    return true;
  }

  #choose(
    state: State,
    now: number,
    { isInCrowd, isTrafficHeavy }: Others,
  ): { until: number; isAway: boolean } | undefined {
    const { line } = state;
    const within = (ms: number): number => monotonicNow() + Math.random() * ms;
    const [places, isLong] = [line.length + 1, line.length >= SHORT_LINE];

    // Those in line have first call on the hour's writes. If they need them all, there is no turn to miss meanwhile.
    const at = isLong ? writableAt(state, now, WRITES_A_TURN * Math.min(line.length, BUSIEST_HOUR), Infinity) : now;
    if (at > now) return { until: at - now + within(RETURN_MS), isAway: true };

    const isBusy = isLong && writesSince(state, now - MINUTE) >= JOINING_WRITES_A_MINUTE;
    if (this.#putOff && !isBusy) return undefined;
    const isRush = RUSHES.some(
      ({ joins, withinMs }) => line.filter(({ since }) => since > now - withinMs).length >= joins,
    );
    if (isInCrowd && (isBusy || isRush)) return { until: within(places * CROWD_MS_A_PLACE), isAway: true };
    const isRace = this.#tries > (isTrafficHeavy || isLong ? 0 : 1);
    const raceMs = isRace ? Math.min(RACE.msAPlace * RACE.factor ** this.#tries, LONGEST_TURN_MS.blind) : 0;
    return { until: within(places * (isBusy || isRush ? RUSH_MS_A_PLACE : raceMs)), isAway: false };
  }
}
