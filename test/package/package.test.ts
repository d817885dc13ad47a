// The package as npm packs it, in a project of its own.
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { projectWithPackage } from "../helpers/package.js";
import { filesIn, read } from "../helpers/pages.js";
import { node, ROOT } from "../helpers/processes.js";

let project: string;
beforeAll(() => void (project = projectWithPackage()));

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

test("import and require give one LockError", async () => {
  const code = `import("branch-lock").then(({ LockError }) => console.log(LockError === require("branch-lock").LockError));`;
  expect(await node(["-e", code], { cwd: project })).toMatchObject({ code: 0, log: "true\n" });
});

// Vitest ignores a path that matches no test, as long as another one does.
test("the scripts and workflows name only paths that exist", () => {
  const files = [".ci/run", ...filesIn(".github/workflows", ".yml")];
  const text = [...Object.values(JSON.parse(read("package.json")).scripts), ...files.map(read)].join("\n");
  const paths = text.match(/(?<![\w/-])(\.ci|docs|examples|scripts|src|test)\/[\w./-]*[\w/]/g);
  expect(paths).toContain("test/cli/stopping.slow.test.ts");
  expect(paths.filter((path) => !existsSync(join(ROOT, path)))).toEqual([]);
});

test("the lockfile names no registry", () => {
  expect(readFileSync(join(ROOT, "package-lock.json"), "utf8")).not.toContain('"resolved"');
});
