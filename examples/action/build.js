// Bundles the action into dist/, since a runner installs no packages.
import { rmSync } from "node:fs";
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

rmSync(here("dist"), { recursive: true, force: true });
await build({
  entryPoints: [here("main.ts"), here("post.ts")],
  outdir: here("dist"),
  outExtension: { ".js": ".mjs" },
  bundle: true,
  splitting: true,
  minify: true,
  plugins: [dropUnusedImports],
  format: "esm",
  platform: "node",
  target: "node20",
  // Some dependencies are CommonJS, and call `require`.
  banner: {
    js: 'import { createRequire as __createRequire } from "node:module"; const require = __createRequire(import.meta.url);',
  },
});
