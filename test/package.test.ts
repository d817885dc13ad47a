// The package as npm packs it, in a project of its own.
import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { node, ROOT, scratch, start } from "./support/processes.js";

let project: string;
beforeAll(() => {
  project = scratch();
  const home = join(project, "node_modules/branch-lock");
  mkdirSync(home, { recursive: true });
  // The files that npm would pack, without the build that packing starts while other tests use dist.
  const { files, dependencies } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  execFileSync("cp", ["-R", ...files, "package.json", home], { cwd: ROOT });
  // Only the declared dependencies are within reach.
  for (const name of [...Object.keys(dependencies), "@types/node"]) {
    mkdirSync(dirname(join(project, "node_modules", name)), { recursive: true });
    symlinkSync(join(ROOT, "node_modules", name), join(project, "node_modules", name));
  }
});

test.each([
  ["module", 'const { createLocks, gitStore } = await import("branch-lock");'],
  ["commonjs", 'const { createLocks, gitStore } = require("branch-lock");'],
])("it loads and locks as a %s", async (type, load) => {
  const code = `${load} createLocks({ store: gitStore("locks.git") }).withLock("k", (lock) => console.log(lock.key));`;
  expect(await node([`--input-type=${type}`, "-e", code], { cwd: project })).toMatchObject({ code: 0, stdout: "k\n" });
});

test("importing it loads neither Octokit nor the argument parser", async () => {
  const hook = `export const resolve = (name, context, next) => /octokit\\/|commander|bottleneck/.test(name) ? Promise.reject(new Error(name)) : next(name, context);`;
  const guarded = (code: string) =>
    node(
      [
        "--input-type=module",
        "-e",
        `(await import("node:module")).register("data:text/javascript," + ${JSON.stringify(encodeURIComponent(hook))}); ${code}`,
      ],
      { cwd: project },
    );
  const make = `const locks = (await import("branch-lock")).createLocks({ token: "t", repository: "a/b" });`;
  expect(await guarded(make)).toMatchObject({ code: 0, stderr: "" });
  expect((await guarded(`${make} await locks.list();`)).stderr).toContain("@octokit/");
});

test("its types are whole, with no library check skipped, and allow await using", async () => {
  const code = `import { createLocks, memoryStore } from "branch-lock"; await using lock = await createLocks({ store: memoryStore() }).acquire("k"); export const token: number = lock.fencingToken;`;
  writeFileSync(join(project, "use.mts"), code);
  const flags = ["--strict", "--noEmit", "--module", "nodenext", "--target", "es2022", "--types", "node"];
  expect(
    await start(process.execPath, [join(ROOT, "node_modules/typescript/bin/tsc"), ...flags, "use.mts"], {
      cwd: project,
    }),
  ).toMatchObject({ code: 0, log: "" });
});

test("the lockfile names no registry", () => {
  expect(readFileSync(join(ROOT, "package-lock.json"), "utf8")).not.toContain('"resolved"');
});
