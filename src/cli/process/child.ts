// Runs the user's command under a hold. If the command is stopped, the hold is kept until every process that it
// started has ended too, since a tool goes on working after the script that started it has died.
import type { ChildProcess } from "node:child_process";
import { marginMs, type Lock } from "../../engine/hold/lease.js";
import { OWN_HOLDS, ownHolds } from "../../engine/hold/own-holds.js";
import { parseDuration, type Duration } from "../../support/duration.js";
import { onAbort, sleep } from "../../support/time.js";
import { exitCodeOf } from "../output/exit-codes.js";
import type { Terminal } from "../output/terminal.js";
import type { Interruption } from "./interruption.js";
import { startProgram } from "./launch.js";
import { describeProcesses, ProcessTree } from "./process-tree.js";
import { GRACE_MS, Stopper } from "./stopper.js";

/**
 * A supervisor may signal each process in turn, so the command can die before our own signal arrives. We wait this
 * long for ours: enough on a busy machine, and a small delay for a command that simply failed.
 */
const LATE_SIGNAL_MS = 500;
/**
 * A hold counts as lost a safety margin before another job may take the key. The command gets this share of the
 * margin to clean up, which leaves the rest for SIGKILL to take effect.
 */
const GRACE_SHARE_OF_MARGIN = 0.8;

/** What {@link runChild} needs of a command's session. */
interface Runner {
  rest: string[];
  terminal: Terminal;
  flags: { ttl?: Duration };
  signal: AbortSignal;
  interruption: Interruption;
}

export function lockVariables({ id, fencingToken }: Lock): Record<string, string> {
  return { BRANCH_LOCK_ID: id, BRANCH_LOCK_FENCING_TOKEN: String(fencingToken) };
}

/**
 * Runs the program and arguments in `session.rest` with `variables` set, and stops it if `lost` aborts.
 * Resolves to its exit code once it is safe to release the hold.
 */
export function runChild(session: Runner, variables: Record<string, string>, lost: AbortSignal): Promise<number> {
  return session.interruption.whileRunning(run(session, variables, lost));
}

async function run(session: Runner, variables: Record<string, string>, lost: AbortSignal): Promise<number> {
  const { rest, terminal, flags, signal } = session;
  const [program = "", ...args] = rest;
  signal.throwIfAborted();
  lost.throwIfAborted();
  terminal.endLiveLine();

  const tree = new ProcessTree();
  const env = { ...process.env, ...variables, ...tree.variables, [OWN_HOLDS]: ownHolds() };
  const child = await startProgram(program, args, env);
  tree.track(child);
  const stopper = new Stopper(child, tree, terminal);
  const stopListening = onAbort(lost, () => {
    terminal.warn("The hold is lost. Stopping the command.");
    void stopper.stop(
      Math.min(GRACE_SHARE_OF_MARGIN * marginMs(parseDuration(String(flags.ttl).toLowerCase())), GRACE_MS),
    );
  });
  try {
    const code = await exitOf(child);
    if (code !== 0 || tree.running().length > 0) await sleep(LATE_SIGNAL_MS, signal).catch(() => undefined);
    if (stopper.wasSignalled || child.signalCode || lost.aborted) await stopper.stop(GRACE_MS);
    else warnOfLeftovers(tree, terminal);
    return code;
  } finally {
    stopListening();
    stopper.close();
    tree.close();
  }
}

/** A command that ended by itself may mean to leave a server or a build tool's daemon, so they are not stopped. */
function warnOfLeftovers(tree: ProcessTree, terminal: Terminal): void {
  const left = tree.running();
  if (left.length === 0) return;
  terminal.warn(`The command has ended. These processes go on running, without the hold: ${describeProcesses(left)}.`);
}

function exitOf(child: ChildProcess): Promise<number> {
  // "close" always comes. cross-spawn replaces "exit" by an error if it thinks that the program was missing.
  return new Promise((resolve) => child.on("close", (code, name) => resolve(name ? exitCodeOf(name) : (code ?? 1))));
}
