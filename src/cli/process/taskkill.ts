// Windows has neither signals nor process groups. Its taskkill program ends a process with all of its descendants.
import { spawnSync } from "node:child_process";
import { join } from "node:path";

/** Ends the process tree below `pid`, whose root must still be running. Returns the reason if that fails. */
export function taskkill(pid: number): string | undefined {
  // By its full path, since a step may have cut the PATH short, and Windows would search the working folder first.
  const program = join(process.env.SystemRoot ?? "C:\\Windows", "System32", "taskkill.exe");
  const { status, error, stderr } = spawnSync(program, ["/T", "/F", "/PID", String(pid)], {
    encoding: "utf8",
    windowsHide: true,
  });
  if (error) return error.message;
  return status === 0 ? undefined : stderr.trim() || `exit code ${String(status)}`;
}
