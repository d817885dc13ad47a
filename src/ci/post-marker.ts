// In a `container:` job no signal reaches a cancelled step, so its process lives on beside the post steps. A marker
// file tells it that it is over: the main step saves the file's path, and its post step creates the file.
import { appendFileSync, existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, normalize } from "node:path";
import { variable } from "./context.js";

const SAVED = "post_marker";
/** Names the marker of the `setup` action, for later steps that have no post step of their own. */
export const SHARED_MARKER = "BRANCH_LOCK_POST_MARKER";

/** Beside the step's own state file, which is in a folder that the job's container shares with the runner. */
function markerOf(stateFile: string | undefined): string | undefined {
  return stateFile && `${stateFile}.post`;
}

/** In a main step: asks its post step for a marker, and returns the marker's path. */
export function requestMarker(stateFile = variable("GITHUB_STATE")): string | undefined {
  const path = markerOf(stateFile);
  if (stateFile && path) appendFileSync(stateFile, `${SAVED}=${path}\n`);
  return path;
}

/**
 * In a post step: creates the marker that its main step asked for. Anywhere else it does nothing. The runner keeps every
 * step's state file in one folder, so the marker lists that folder to say which steps had begun.
 */
export function leaveMarker(): void {
  const path = variable(`STATE_${SAVED}`);
  try {
    if (!path) return;
    const files = readdirSync(dirname(path)).map((name) => join(dirname(path), name));
    writeFileSync(path, files.join("\n"));
  } catch {
    // The folder is gone, so no main step can be watching it.
  }
}

/**
 * Returns a function that says whether a post step has begun since this process's own step did. A cancelled step may
 * start a process even after the marker is there. A step that begins after the marker is a later post step, and may lock.
 */
export function watchMarkers(): () => boolean {
  const stateFile = variable("GITHUB_STATE");
  const isFromBeforeThisStep = (path: string): boolean =>
    existsSync(path) && !(stateFile && readFileSync(path, "utf8").split("\n").includes(normalize(stateFile)));
  const awaited = [markerOf(stateFile), variable(SHARED_MARKER)].flatMap((path) =>
    path && !isFromBeforeThisStep(path) ? [path] : [],
  );
  return () => awaited.some((path) => existsSync(path));
}
