// Running the user's command while a hold lasts. A command that is stopped counts as ended only once all that it
// started has ended too, since a script's tool goes on working after the script itself has died.
import type { ChildProcess } from "node:child_process";
import type { Lock } from "../../engine/hold/lease.js";
import { marginMs } from "../../engine/hold/lease.js";
import { parseDuration, type Duration } from "../../support/duration.js";
import { onAbort, sleep } from "../../support/time.js";
import type { Terminal } from "../output/terminal.js";
import { exitCodeOf } from "../output/exit-codes.js";
import { Family, warnOf } from "./family.js";
import { startProgram } from "./launch.js";
import { GRACE_MS, Stopper } from "./stopper.js";
import { OWN_HOLDS, ownHolds } from "../../engine/hold/own-holds.js";

/** A signal that is meant for all of us may end the command this long before it is seen here. */
const LATE_SIGNAL_MS = 500;

export function lockVariables({ id, fencingToken }: Lock): Record<string, string> {
  return { BRANCH_LOCK_ID: id, BRANCH_LOCK_FENCING_TOKEN: String(fencingToken) };
}

/** Runs the arguments after the name, with no shell, and answers their exit code once the hold may end. */
export async function runChild(
  session: { rest: string[]; terminal: Terminal; flags: { ttl?: Duration }; signal: AbortSignal },
  variables: Record<string, string>,
  lost: AbortSignal,
): Promise<number> {
  const { rest, terminal, flags, signal } = session;
  const [program = "", ...args] = rest;
  signal.throwIfAborted();
  lost.throwIfAborted();
  terminal.endLiveLine();

  const family = new Family();
  const env = { ...process.env, ...variables, ...family.variables, [OWN_HOLDS]: ownHolds() };
  const child = await startProgram(program, args, env);
  family.follow(child);
  const stopper = new Stopper(child, family, terminal);
  const stopListening = onAbort(lost, () => {
    terminal.warn("The hold is lost. Stopping the command.");
    // It must be gone before the margin is up, when another may take the key.
    void stopper.stop(Math.min(0.8 * marginMs(parseDuration(flags.ttl)), GRACE_MS));
  });
  try {
    const code = await exitOf(child);
    if (code !== 0 || family.members().length > 0) await sleep(LATE_SIGNAL_MS, signal).catch(() => undefined);
    if (stopper.wasSignalled || child.signalCode || lost.aborted) await stopper.stop(GRACE_MS);
    // It ended of its own accord, so what it leaves may be meant to stay: a server, or a build tool's daemon.
    else warnOf(family.members(), terminal, "The command has ended. These go on running, without the hold");
    return code;
  } finally {
    stopListening();
    stopper.close();
    family.close();
  }
}

function exitOf(child: ChildProcess): Promise<number> {
  // Not "exit", which cross-spawn turns into an error for some scripts that exit with 1.
  return new Promise((resolve) => child.on("close", (code, name) => resolve(name ? exitCodeOf(name) : (code ?? 1))));
}
