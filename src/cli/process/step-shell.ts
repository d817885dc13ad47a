// On a cancel, the Actions runner signals only the process that it started for a step: its shell. A command below
// that shell hears nothing, so it watches for the shell's end.
import { isInActions, variable } from "../../ci/context.js";
import { isRunning, readProcessTable, type ProcessInfo, type ProcessTable } from "./process-table.js";

/** Well under the time that it takes to look at a key and take it. */
const LOOK_MS = 50;
/** The runner's process for one job. */
const RUNNER = "Runner.Worker";
/** Adopts a process whose parent has ended. */
const INIT = 1;

/** Calls `onGone` once the shell has ended. Outside Actions it never does. */
export function watchStepShell(onGone: () => void): void {
  if (!isInActions()) return;
  const table = readProcessTable();
  const self = table?.get(process.pid);
  const shell = table && self ? findShell(table, self)?.pid : process.ppid;
  const look = (): void => {
    if (shell === undefined || !isRunning(shell)) onGone();
    else if (shell !== process.pid) setTimeout(look, LOOK_MS).unref();
  };
  look();
}

/** The runner's child. In a container, where the runner is out of sight, the first with this step's variables. */
function findShell(table: ProcessTable, self: ProcessInfo): ProcessInfo | undefined {
  const line = new Set([self]);
  for (const each of line) {
    const parent = table.get(each.parent);
    if (parent?.name === RUNNER) return each;
    if (parent) line.add(parent);
  }
  // Each step has an output file of its own.
  const output = variable("GITHUB_OUTPUT");
  const isOfStep = (each: ProcessInfo | undefined): boolean =>
    each?.inherits(output === undefined ? "GITHUB_ACTIONS=true" : `GITHUB_OUTPUT=${output}`) ?? false;
  // What a container's init starts has init's process group, or leads a new one.
  const isOrphan = ({ pid, parent, group }: ProcessInfo): boolean =>
    parent === INIT && group !== pid && group !== (table.get(INIT)?.group ?? group);

  const first = [...line].findLast(isOfStep) ?? self;
  if (!isOrphan(first)) return first;
  // Something above us ended before we could look. That was the shell, unless it can be found elsewhere.
  return [...table.values()].find((each) => isOfStep(each) && !isOfStep(table.get(each.parent)) && !isOrphan(each));
}
