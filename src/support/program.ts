// Asks a helper program, such as `git` or `gh`, for a setting.
import { spawnSync } from "node:child_process";
import { SECOND } from "./time.js";

/** A lookup takes milliseconds, but `gh` may wait for the user to unlock a keychain. */
const TIMEOUT_MS = 10 * SECOND;

/** The program's trimmed stdout. Undefined if that is empty, or if the program fails, times out or is not installed. */
export function outputOf(program: string, ...args: string[]): string | undefined {
  const { status, stdout } = spawnSync(program, args, {
    encoding: "utf8",
    stdio: ["ignore", "pipe", "ignore"],
    timeout: TIMEOUT_MS,
    windowsHide: true,
  });
  return (status === 0 && stdout.trim()) || undefined;
}
