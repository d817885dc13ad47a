// When a job is cancelled, the Actions runner signals only the process that it started for the step: the shell.
// A command that runs below that shell gets no signal, so it polls for the shell's exit instead.
import { isInActions, variable } from "../../ci/context.js";
import { isRunning, readProcessTable, type ProcessInfo, type ProcessTable } from "./process-table.js";

/** Much shorter than it takes to read a key and acquire it, so that a cancelled waiter stops first. */
const POLL_INTERVAL_MS = 50;
/** The name of the runner's process for one job. It is the parent of each step's shell. */
const RUNNER_NAME = "Runner.Worker";
/** The init process adopts any process whose parent has exited. */
const INIT_PID = 1;

/** Calls `onGone` once the step's shell has exited. Outside Actions, it is never called. */
export function watchStepShell(onGone: () => void): void {
  if (!isInActions()) return;
  const shellPid = findShellPid();
  // After `exec`, this process is the step's own, and gets the runner's signals itself.
  if (shellPid === process.pid) return;
  const poll = (): void => {
    if (shellPid === undefined || !isRunning(shellPid)) onGone();
    else setTimeout(poll, POLL_INTERVAL_MS).unref();
  };
  poll();
}

/**
 * Undefined if the shell has already exited. Without a process table, as on Windows, the parent counts as the shell.
 */
function findShellPid(): number | undefined {
  const table = readProcessTable();
  const self = table?.get(process.pid);
  if (!table || !self) return process.ppid;
  return (findChildOfRunner(table, self) ?? findByStepVariables(table, self))?.pid;
}

/** The process itself, then its parent, and so on upwards. */
function ancestryOf(table: ProcessTable, self: ProcessInfo): ProcessInfo[] {
  // A set ends the walk even if a reused pid has made a cycle in the table.
  const ancestry = new Set([self]);
  for (const each of ancestry) {
    const parent = table.get(each.parent);
    if (parent) ancestry.add(parent);
  }
  return [...ancestry];
}

/** The usual case: the shell is the ancestor that this job's runner started. */
function findChildOfRunner(table: ProcessTable, self: ProcessInfo): ProcessInfo | undefined {
  const shell = ancestryOf(table, self).find(({ parent }) => table.get(parent)?.name === RUNNER_NAME);
  return shell && !isOfAnotherJob(shell) ? shell : undefined;
}

/**
 * A step can simulate a job of its own, as a test suite does. The real step's shell is then not the simulated step's.
 * The path of the event file tells the two jobs apart. A process whose variables cannot be read counts as this job's.
 */
function isOfAnotherJob({ inherits }: ProcessInfo): boolean {
  const name = "GITHUB_EVENT_PATH";
  return inherits(`${name}=`) && !inherits(`${name}=${variable(name) ?? ""}`);
}

/** Where no runner is visible, as in a container, the shell is the topmost process that has this step's variables. */
function findByStepVariables(table: ProcessTable, self: ProcessInfo): ProcessInfo | undefined {
  // Each step has its own output file, so that variable identifies the step.
  const outputFile = variable("GITHUB_OUTPUT");
  const marker = outputFile === undefined ? "GITHUB_ACTIONS=true" : `GITHUB_OUTPUT=${outputFile}`;
  const isInStep = (each: ProcessInfo | undefined): boolean => each?.inherits(marker) ?? false;

  const topmost = ancestryOf(table, self).findLast(isInStep) ?? self;
  if (!isOrphan(table, topmost)) return topmost;
  // An ancestor has already exited. It was the shell, unless the step still has a top process that is no orphan.
  return [...table.values()].find(
    (each) => isInStep(each) && !isInStep(table.get(each.parent)) && !isOrphan(table, each),
  );
}

/**
 * Whether init adopted the process. One that a container's init started is in init's process group, or leads its own.
 */
function isOrphan(table: ProcessTable, { pid, parent, group }: ProcessInfo): boolean {
  return parent === INIT_PID && group !== pid && group !== (table.get(INIT_PID)?.group ?? group);
}
