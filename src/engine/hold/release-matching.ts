// A release that names no hold: by force, by owner, or an environment's unlock. It means the holds that stood when it
// was asked for. So however long a rate limit or an outage holds it up, whoever has come in meanwhile stays.
import { describeHolders } from "../../support/holder.js";
import type { Operation } from "../../support/operation.js";
import { bestGuess, monotonicNow, SECOND, type StoreTime } from "../../support/time.js";
import type { Ledger } from "../commit/ledger.js";
import { holderOf } from "../record/holds.js";
import type { Hold, State, Step } from "../record/state.js";

/**
 * A release and the next take need at least this long. So a faster read cannot show a hold that was taken after it was
 * sent.
 */
const PROMPT_READ_MS = 400;
/**
 * A reply's `Date` header tells the server's time to within a second and a round trip. More doubt means a slow reply.
 */
const USUAL_DOUBT_MS = 2 * SECOND;

/** Ends the holds that `select` finds and that stood at `askedAt`, a monotonic time. Returns those holds. */
export async function releaseMatching<S extends State, H extends Hold>(
  ledger: Ledger<S>,
  select: (state: S) => H[],
  end: (state: S, holds: H[]) => Step<S>,
  call: Operation,
  { force = false, askedAt = monotonicNow() } = {},
): Promise<H[]> {
  const operation = { ...call, outlastsLimits: true };
  let cutOff: CutOff | undefined;
  const { ended, spared } = await ledger.update(
    operation,
    async ({ state, now }) => {
      const selected = select(state);
      const hadStood = (cutOff ??= cutOffAt(askedAt, selected, now));
      // One more reply tells the server's time better than a slow one did.
      if (selected.length > 0 && now.latest - now.earliest > USUAL_DOUBT_MS) await ledger.branch.read(operation);
      const asked = bestGuess(ledger.branch.now()) - (monotonicNow() - askedAt);
      const meant = selected.filter((hold) => hadStood(hold, asked));

      const result = { ended: meant, spared: selected.filter((hold) => !meant.includes(hold)) };
      if (meant.length === 0) return { result };
      const step = end(state, meant);
      return { result, write: { ...step, change: { ...step.change, job: ledger.connection.caller.run?.jobId } } };
    },
    { force },
  );
  if (spared.length > 0) {
    const taken = `"${call.key ?? ledger.name}" was taken after the release was asked for, by ${describeHolders(spared.map(holderOf))}`;
    call.log.warn(`${taken}. That hold stays. To end it too, ask again.`);
  }
  return ended;
}

/** Whether a hold stood when the release was asked for. `asked` is that moment on the store's clock. */
type CutOff = (hold: Hold, asked: number) => boolean;

/**
 * A read cannot show what stood at an earlier moment, so the cut-off goes by the time at which each hold was taken.
 * A holder's clock may be wrong, though. So a hold also counts if the first read, `firstSeen`, had it, and that read
 * either came promptly or shows the hold as taken in the future.
 */
function cutOffAt(askedAt: number, firstSeen: Hold[], now: StoreTime): CutOff {
  const wasPrompt = monotonicNow() - askedAt <= PROMPT_READ_MS;
  const takenAt = ({ repeatedAt, acquiredAt = 0 }: Hold): number => repeatedAt ?? acquiredAt;
  return (hold, asked) => {
    const wasSeen = firstSeen.some((each) => each.id === hold.id && takenAt(each) === takenAt(hold));
    if (wasSeen && (wasPrompt || takenAt(hold) > now.latest + SECOND)) return true;
    // lock-action's holds are dated only to the second. In doubt, such a hold came after the one that was seen.
    const doubtMs = hold.id === undefined && !wasSeen && firstSeen.length > 0 ? SECOND : 0;
    return takenAt(hold) + doubtMs <= asked;
  };
}
