// Teams upgrade one workflow at a time, so an earlier release's own code and today's share every record.
import * as today from "../../src/index.js";
import { inWorld } from "../helpers/in-process.js";
import { loadReleased, reasonToSkip, RELEASES } from "../helpers/released.js";

const libraries = {};

/** Each earlier release with today's code, in both orders. */
export const PAIRS = RELEASES.flatMap((release) => [
  [release, "today"],
  ["today", release],
]);

/** Makes clients of one library, each in a job of its own. */
function clientsOf(library, { connection }) {
  const inJob = (create) => (options?) => {
    const settings = connection(options);
    return Object.assign(create(settings), { end: settings.end });
  };
  return {
    locks: inJob((settings) => library.createLocks(settings)),
    queue: inJob((settings) => library.createJobQueue("q", settings)),
    sequence: inJob((settings) => library.createSequence("s", settings)),
    deploys: inJob((settings) => library.createDeployLocks({ ...settings, environments: ["staging", "production"] })),
  };
}

/** Makes a test's body that gets the two versions as `one` and `other`, and also as `old` and `current`. */
export const inPair = (first: string, second: string, body) => async (context) => {
  const release = first === "today" ? second : first;
  const reason = reasonToSkip(release);
  if (reason) context.skip(reason);
  const released = await (libraries[release] ??= loadReleased(release));
  return inWorld((world) => {
    const [old, current] = [clientsOf(released, world), clientsOf(today, world)];
    const [one, other] = first === "today" ? [current, old] : [old, current];
    /** Starts `call` as a process of its own, gives it time to join a line, and kills it. */
    const dies = async (call: () => Promise<unknown>) => {
      const process = { isKilled: false };
      world.clock.after(0, () => void call().catch(() => undefined), process);
      await world.clock.sleep(2500, null);
      process.isKilled = true;
    };
    return body({ ...world, one, other, old, current, dies });
  })();
};

/** The code that `call` rejects with. Each library has an error class of its own. */
export const codeOf = (call: Promise<unknown>) =>
  call.then(
    () => "no error",
    (error) => error.code ?? error,
  );
