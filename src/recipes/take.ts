import { withdraw, type Tenure } from "../lock/tenure.js";
import { hasCode } from "../support/errors.js";

/** Runs `take`. If that fails while its write may still land, the write is undone, as a failed acquisition's is. */
export async function takeOrWithdraw<T>(tenure: Tenure, take: () => Promise<T>): Promise<T> {
  try {
    return await take();
  } catch (error) {
    if (!hasCode(error, "OUTCOME_UNKNOWN")) throw error;
    await withdraw(tenure, true, error);
    throw error.cause;
  }
}
