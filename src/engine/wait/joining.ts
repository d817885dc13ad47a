// When a waiter writes itself into the line. It does so at once, unless a crowd is arriving: a crowd that joined at
// once would lose most of its races, and use up GitHub's 80 writes a minute. So each waits for a random time, in
// proportion to the line's length. That costs no place, since the line is in the order of first polls.
import { MINUTE, monotonicNow, SECOND } from "../../support/time.js";
import type { Place } from "../record/place.js";
import type { State, View } from "../record/state.js";
import { writableAt, writesSince } from "./write-count.js";

/** With fewer waiters ahead than this, a waiter joins at once. Its turn is near, and nobody else knows of it yet. */
const NEAR_THE_FRONT = 3;
/** The last minute was busy if it took half of GitHub's 80 writes. */
const BUSY_MINUTE_WRITES = 40;
/** The longest delay, for each waiter in line. For most holds that is well before the waiter's own turn. */
const DELAY_MS_A_PLACE = 10 * SECOND;
/** The same, for a crowd that the rate limits cannot serve. It has to come back no faster than the line moves. */
const AWAY_MS_A_PLACE = MINUTE;
/** A waiter's turn takes two more writes: one to take the hold, and one to release it. */
const WRITES_A_TURN = 2;

/** One waiter's delay before it joins. */
export class JoinDelay {
  /** The waiter does not even poll until the delay is over, since a crowd's polls would use up the rate limit. */
  #isAway = false;
  /** The monotonic time at which the delay is over, if there is one. */
  #endsAt: number | undefined;
  #hasTried = false;

  /** The waiter's next pause, given the one that its place calls for. */
  pauseMs(usualMs: number, { own }: Place): number {
    if (this.#endsAt === undefined) return usualMs;
    // A sequence keeps a place for each turn, even before its caller joins. Nobody else could take that turn.
    return Math.min(this.#endsAt - monotonicNow(), this.#isAway && !own ? Infinity : usualMs);
  }

  /** Whether to join at this poll. If the waiter asks again after a yes, it has lost a race to join. */
  decideToJoin({ state, now }: View<State>, { ahead }: Place, hasMetLimit: boolean): boolean {
    if (ahead.length < NEAR_THE_FRONT) this.#endsAt = undefined;
    else if (this.#endsAt === undefined || this.#endsAt <= monotonicNow()) this.#draw(state, now.earliest, hasMetLimit);
    this.#hasTried = this.#endsAt === undefined;
    return this.#hasTried;
  }

  #draw(state: State, now: number, hasMetLimit: boolean): void {
    const places = state.line.length;
    // Those who are in the line have first call on the hour's writes.
    const isShortOfWrites = writableAt(state, now, WRITES_A_TURN * places) > now;
    const isCrowded = this.#hasTried || writesSince(state, now - MINUTE) >= BUSY_MINUTE_WRITES;
    this.#isAway = isShortOfWrites || (isCrowded && hasMetLimit);
    const longestMs = places * (this.#isAway ? AWAY_MS_A_PLACE : DELAY_MS_A_PLACE);
    this.#endsAt = this.#isAway || isCrowded ? monotonicNow() + Math.random() * longestMs : undefined;
  }
}
