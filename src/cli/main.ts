#!/usr/bin/env node
// The executable: connects the command line to this process's arguments, streams and exit code.
import { EXIT } from "./output/exit-codes.js";
import { runCommandLine } from "./run.js";

// A reader such as `head` may close the pipe early (EPIPE). The command carries on, so that it still releases its hold.
for (const stream of [process.stdout, process.stderr]) {
  stream.on("error", (error: NodeJS.ErrnoException) => {
    if (error.code !== "EPIPE") process.exitCode = EXIT.failed;
  });
}

const exitCode = await runCommandLine(process.argv.slice(2), process);
// A command that succeeded still fails if its output could not be written.
if (exitCode !== 0) process.exitCode = exitCode;
