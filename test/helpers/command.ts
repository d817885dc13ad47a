// Runs the command line inside the test's process, which saves starting Node for every command.
import { Writable } from "node:stream";
import { runCommandLine } from "../../src/cli/run.js";
import { STOP_SIGNALS } from "../../src/cli/process/interruption.js";
import { takenHere } from "../../src/engine/hold/own-holds.js";
import { cleanEnvironment, scratch } from "./processes.js";

let isRunning = false;

/**
 * Gives the same result as `node([CLI, ...args])`. The command borrows this process's variables and working directory,
 * so only one can run at a time. A test needs a real process to send a signal, or to read what `run`'s child prints.
 */
export async function command(args: string[], { env = {}, cwd = scratch() } = {}) {
  if (isRunning) throw new Error("Another command is running in this process. Await it, or start a real process.");
  isRunning = true;
  const output = { stdout: "", stderr: "" };
  const collect = (name: keyof typeof output) =>
    new Writable({
      write(chunk, _, done) {
        output[name] += chunk;
        done();
      },
    });
  const restore = borrowProcess(cleanEnvironment(cwd, env), cwd);
  try {
    const code = await runCommandLine(args, { stdout: collect("stdout"), stderr: collect("stderr") });
    return { code, ...output, log: output.stdout + output.stderr };
  } finally {
    restore();
    isRunning = false;
  }
}

/** Returns a function that undoes the change, and clears what a real command's exit would take with it. */
function borrowProcess(env: NodeJS.ProcessEnv, cwd: string) {
  const before = { env: { ...process.env }, cwd: process.cwd() };
  const listeners = new Set(STOP_SIGNALS.flatMap((name) => process.listeners(name)));
  process.chdir(cwd);
  setVariables(env);
  return () => {
    setVariables(before.env);
    process.chdir(before.cwd);
    takenHere.clear();
    for (const name of STOP_SIGNALS)
      for (const listener of process.listeners(name)) if (!listeners.has(listener)) process.off(name, listener);
  };
}

/** Changes `process.env` in place, since Node 24 does not pass a replaced one on to child processes. */
function setVariables(variables: NodeJS.ProcessEnv) {
  for (const name of Object.keys(process.env)) delete process.env[name];
  Object.assign(process.env, variables);
}
