// Teams upgrade one workflow at a time, so the last release's own code and today's share every record.
import { beforeAll } from "vitest";
import * as today from "../../src/index.js";
import { inWorld } from "../helpers/in-process.js";
import { loadReleased } from "../helpers/released.js";

let released;
beforeAll(async () => void (released = await loadReleased()));

export const DIRECTIONS = ["the last release, then today's", "today's, then the last release"];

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

/** Makes a test's body that gets `one` and `other`, in the given direction, and `old` and `current`. */
export const inPair = (direction: string, body) =>
  inWorld((world) => {
    const [old, current] = [clientsOf(released, world), clientsOf(today, world)];
    const [one, other] = direction === DIRECTIONS[0] ? [old, current] : [current, old];
    /** Starts `call` as a process of its own, gives it time to join a line, and kills it. */
    const dies = async (call: () => Promise<unknown>) => {
      const process = { isKilled: false };
      world.clock.after(0, () => void call().catch(() => undefined), process);
      await world.clock.sleep(2500, null);
      process.isKilled = true;
    };
    return body({ ...world, one, other, old, current, dies });
  });

/** The code that `call` rejects with. Each library has an error class of its own. */
export const codeOf = (call: Promise<unknown>) =>
  call.then(
    () => "no error",
    (error) => error.code ?? error,
  );
