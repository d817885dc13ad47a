// The package in the tools that people build and test their own actions with.
import { cpSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import commonjs from "@rollup/plugin-commonjs";
import nodeResolve from "@rollup/plugin-node-resolve";
import { rollup } from "rollup";
import { afterEach, beforeEach, expect, test } from "vitest";
import { startServer } from "../helpers/http.js";
import { projectWithPackage } from "../helpers/package.js";
import { node, ROOT, scratch } from "../helpers/processes.js";

let project: string;
let server;
beforeEach(async () => {
  project = projectWithPackage();
  server = await startServer();
});
afterEach(() => server.close());

const tool = (path: string, ...args: string[]) => node([join(ROOT, "node_modules", path), ...args], { cwd: project });
/** It goes to the stand-in, so that the client that is loaded on first use is needed too. */
const lockOnce = () => `createLocks(${JSON.stringify(server.options)}).withLock("k", ({ key }) => key)`;

test("Jest loads it as CommonJS, with no transform or flag", async () => {
  const code = `const { createLocks } = require("branch-lock"); test("locks", () => expect(${lockOnce()}).resolves.toBe("k"), 100_000);`;
  writeFileSync(join(project, "use.test.js"), code);
  const { code: exitCode, log } = await tool("jest/bin/jest.js", "--cacheDirectory", scratch(), "--no-watchman");
  expect([exitCode, server.repo.heads.has("lock__k")], log).toEqual([0, true]);
});

test.each([
  ["nodenext", "mts"],
  ["node16", "cts"],
])("its types are whole under %s from a .%s file, with no library check skipped", async (module, ending) => {
  const code = `
    import { createLocks, memoryStore } from "branch-lock";
    export async function use(): Promise<number> {
      await using lock = await createLocks({ store: memoryStore() }).acquire("k");
      // @ts-expect-error -- it would pass if the types had come out as any
      lock.missing;
      return lock.fencingToken;
    }`;
  writeFileSync(join(project, `use.${ending}`), code);
  const flags = ["--strict", "--noEmit", "--module", module, "--target", "es2022", "--types", "node"];
  expect(await tool("typescript/bin/tsc", ...flags, `use.${ending}`)).toMatchObject({ code: 0, log: "" });
});

test("Rollup, set up as in actions/typescript-action, makes one file of it that runs anywhere", async () => {
  const [input, file, elsewhere] = [join(project, "main.mjs"), join(project, "dist/index.js"), scratch()];
  writeFileSync(input, `import { createLocks } from "branch-lock"; console.log(await ${lockOnce()});`);
  const bundle = await rollup({ input, plugins: [nodeResolve({ preferBuiltins: true }), commonjs()] });
  await bundle.write({ esModule: true, file, format: "es", sourcemap: true });
  cpSync(file, join(elsewhere, "index.mjs"));
  expect(await node(["index.mjs"], { cwd: elsewhere })).toMatchObject({ code: 0, log: "k\n" });
});
