// Bundles the actions into dist/, since a runner installs no packages. The steps and the command line share their
// code in chunks, and each loads only those that it needs.
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

/** @actions/core imports an HTTP stack for a function that is not used here. Left out, a step starts sooner. */
const dropUnusedImports = {
  name: "drop-unused-imports",
  setup(bundler) {
    bundler.onResolve(
      { filter: /^(@actions\/http-client|\.\/oidc-utils)/ },
      async ({ path, kind, resolveDir, pluginData }) =>
        pluginData
          ? undefined
          : { ...(await bundler.resolve(path, { kind, resolveDir, pluginData: true })), sideEffects: false },
    );
  },
};

const STEPS = [
  "main",
  "post",
  ...["setup", "turn", "queue", "deploy"].flatMap((name) => [`${name}/main`, `${name}/post`]),
];
/** What `setup` offers later steps. It is laid out as the package is, so that the command line finds its version. */
const PACKAGE = "packages/branch-lock";
const common = { bundle: true, minify: true, platform: "node", target: "node20" };

rmSync(here("dist"), { recursive: true, force: true });
await build({
  ...common,
  entryPoints: [
    ...STEPS.map((step) => ({ in: here(`${step}.ts`), out: step })),
    { in: here("../../src/cli/main.ts"), out: `${PACKAGE}/dist/cli/main` },
  ],
  outdir: here("dist"),
  outExtension: { ".js": ".mjs" },
  splitting: true,
  plugins: [dropUnusedImports],
  format: "esm",
  // Some dependencies are CommonJS, and call `require`.
  banner: {
    js: 'import { createRequire as __createRequire } from "node:module"; const require = __createRequire(import.meta.url);',
  },
});

// github-script can only `require`, and older releases of Node 20 cannot do that with an ES module.
const library = { entryPoints: [here("../../src/index.ts")], outfile: here(`dist/${PACKAGE}/index.js`) };
await build({ ...common, ...library, format: "cjs", keepNames: true });
const { name, version } = JSON.parse(readFileSync(here("../../package.json"), "utf8"));
writeFileSync(here(`dist/${PACKAGE}/package.json`), `${JSON.stringify({ name, version, type: "commonjs" })}\n`);
