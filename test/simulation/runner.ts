// The simulation runs as a bundle, in a process of its own. That is how the code of earlier releases joins in, how the
// git store gets a simulated remote, and how a mutant is made.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { node, ROOT, scratch } from "../helpers/processes.js";
import { bundle, reasonToSkip, releasedSource, RELEASES } from "../helpers/released.js";
import type { Batch } from "./batch.js";

/** A file, text that it has exactly once, and what takes the place of that. */
export type Mutation = [file: string, before: string, after: string];

/** Writes the module "earlier-releases", which lists the releases, each with its library if this copy has it. */
function writeReleasesModule() {
  const path = join(scratch(), "earlier-releases.js");
  const imports = RELEASES.map((release) =>
    reasonToSkip(release)
      ? `const library${release} = undefined;`
      : `import * as library${release} from ${JSON.stringify(releasedSource(release))};`,
  );
  const entries = RELEASES.map((release) => `{ name: "${release}", library: library${release} }`);
  writeFileSync(path, `${imports.join("\n")}\nexport default [${entries.join(", ")}];`);
  return path;
}

/** Answers a function that runs a batch of seeds. */
export async function buildSimulation(mutation?: Mutation) {
  const setup = (bundler) => {
    bundler.onResolve({ filter: /^\.\/(remote|program)\.js$/ }, ({ importer }) =>
      importer === join(ROOT, "src/store/git/store.ts")
        ? { path: join(ROOT, "test/simulation/git-remote.ts") }
        : undefined,
    );
    if (!mutation) return;
    const [file, before, after] = mutation;
    const source = readFileSync(join(ROOT, file), "utf8");
    if (source.split(before).length !== 2) throw new Error(`${file} must have "${before}" exactly once.`);
    bundler.onLoad({ filter: /\.ts$/ }, ({ path }) =>
      path === join(ROOT, file) ? { contents: source.replace(before, after), loader: "ts" } : undefined,
    );
  };
  const program = await bundle(join(ROOT, "test/simulation/batch.ts"), {
    alias: { "earlier-releases": writeReleasesModule() },
    plugins: [{ name: "simulation", setup }],
    sourcemap: true,
  });
  return async (batch: Batch) => {
    const flags = batch.isTraced ? ["--enable-source-maps"] : [];
    const { code, stdout, stderr } = await node([...flags, program, JSON.stringify(batch)], { cwd: scratch() });
    if (code !== 0) throw new Error(`The seeds from ${batch.from} ended with ${code}. ${stderr}`);
    return JSON.parse(stdout);
  };
}
