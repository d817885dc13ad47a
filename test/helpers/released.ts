// The last release's own code, taken from git's history, to share records with.
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { build, type BuildOptions } from "esbuild";
import { ROOT, scratch } from "./processes.js";

const RELEASE = "4dbd096";

/** The path of that release's `src/index.ts`, in a scratch folder. */
export function releasedSource() {
  const folder = scratch();
  let archive: Buffer;
  try {
    archive = execFileSync("git", ["archive", "--format=tar", RELEASE, "src"], {
      cwd: ROOT,
      stdio: "pipe",
      maxBuffer: Infinity,
    });
  } catch (cause) {
    const cure = 'In a shallow clone run "git fetch --unshallow"; in a workflow check out with "fetch-depth: 0"';
    throw new Error(`These tests run the release ${RELEASE}, which git cannot find here. ${cure}.`, { cause });
  }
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

/** What that release exports. */
export async function loadReleased() {
  return import(pathToFileURL(await bundle(releasedSource())).href);
}
