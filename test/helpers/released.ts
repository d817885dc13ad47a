// The code of earlier releases, taken from git's history, so that tests can make it share records with today's.
import { execFileSync, spawnSync } from "node:child_process";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { build, type BuildOptions } from "esbuild";
import { ROOT, scratch } from "./processes.js";

/** The commit of each earlier release, oldest first. */
export const RELEASES = ["4dbd096", "6f03b15"];

/**
 * Why the tests against `release` are skipped, or undefined if they can run. A shallow clone, a ZIP and a copy made
 * from a template lack its commit. With REQUIRE_RELEASES, which .ci/run sets in a full clone, that is an error.
 */
export function reasonToSkip(release: string) {
  if (spawnSync("git", ["cat-file", "-e", `${release}^{commit}`], { cwd: ROOT }).status === 0) return undefined;
  const reason = `git's history here does not have the release ${release}`;
  if (process.env.REQUIRE_RELEASES) throw new Error(`REQUIRE_RELEASES is set, but ${reason}.`);
  return reason;
}

/** The path of a release's `src/index.ts`, in a scratch folder. */
export function releasedSource(release: string) {
  const folder = scratch();
  const archive = execFileSync("git", ["archive", "--format=tar", release, "src"], { cwd: ROOT, maxBuffer: Infinity });
  execFileSync("tar", ["-xf", "-"], { cwd: folder, input: archive });
  return join(folder, "src/index.ts");
}

/** Makes one file that needs nothing beside it, and answers its path. */
export async function bundle(entry: string, options: BuildOptions = {}) {
  const outfile = join(scratch(), "bundle.mjs");
  await build({
    entryPoints: [entry],
    outfile,
    bundle: true,
    // The package says that its files have no side effects, which is not so of the tests'.
    ignoreAnnotations: true,
    nodePaths: [join(ROOT, "node_modules")],
    platform: "node",
    format: "esm",
    target: "node20",
    // Some dependencies are CommonJS.
    banner: { js: 'import { createRequire } from "node:module"; const require = createRequire(import.meta.url);' },
    ...options,
  });
  return outfile;
}

/** What a release exports. */
export async function loadReleased(release: string) {
  return import(pathToFileURL(await bundle(releasedSource(release))).href);
}
