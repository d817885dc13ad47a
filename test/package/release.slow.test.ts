// The release workflow's own steps, in a checkout whose origin and registry are local.
import { once } from "node:events";
import { cpSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { dirname, join } from "node:path";
import { json } from "node:stream/consumers";
import { beforeEach, expect, onTestFinished, test } from "vitest";
import { parse } from "yaml";
import { NOWHERE } from "../helpers/nowhere.js";
import { git } from "../helpers/common.js";
import { ROOT, scratch, start } from "../helpers/processes.js";

const { steps } = parse(readFileSync(join(ROOT, ".github/workflows/release.yml"), "utf8")).jobs.publish;
const manifest = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));

let [checkout, origin] = ["", ""];
beforeEach(() => {
  [checkout, origin] = [scratch(), scratch()];
  git(origin, "init", "--bare");
  git(checkout, "init");
  git(checkout, "remote", "add", "origin", origin);
  for (const path of ["dist", "examples/action", "scripts", "README.md", "LICENSE", ".gitignore"])
    cpSync(join(ROOT, path), join(checkout, path), { recursive: true });
});

const runStep = (id: string, env) =>
  start("bash", ["-e", "-c", steps.find((step) => step.id === id).run], {
    cwd: checkout,
    env: { HOME: scratch(), npm_config_registry: NOWHERE, npm_config_update_notifier: "false", ...env },
  });

function release(version: string, tag = `v${version}`) {
  writeFileSync(join(checkout, "package.json"), JSON.stringify({ ...manifest, version }));
  return runStep("tags", { GITHUB_REF_NAME: tag });
}

const filesAt = (tag: string) => git(origin, "ls-tree", "-r", "--name-only", tag).split("\n");

test("each version gets tags of its own, the major version's move, and there is no branch", async () => {
  for (const version of ["1.0.0", "1.1.0"]) expect(await release(version)).toMatchObject({ code: 0 });
  const refs = git(origin, "for-each-ref", "--format=%(refname) %(subject)").replace(/ .* /g, " ");
  expect(refs.split("\n")).toEqual(
    ["action", "package"].flatMap((kind) =>
      ["v1 v1.1.0", "v1.0.0 v1.0.0", "v1.1.0 v1.1.0"].map((rest) => `refs/tags/${kind}-${rest}`),
    ),
  );
});

test("the action is published with all its folders and no sources, and the package built and with no script", async () => {
  for (const path of ["more/action.yml", "more/dist/main.mjs", "more/main.ts"]) {
    mkdirSync(dirname(join(checkout, "examples/action", path)), { recursive: true });
    writeFileSync(join(checkout, "examples/action", path), "");
  }
  expect(await release("1.0.0")).toMatchObject({ code: 0 });
  const { main, post } = parse(git(origin, "show", "action-v1:action.yml")).runs;
  expect(filesAt("action-v1")).toEqual(
    expect.arrayContaining([main, post, "LICENSE", "more/action.yml", "more/dist/main.mjs"]),
  );
  expect(filesAt("action-v1").filter((path) => /(main|post)\.ts$|^build\.js$/.test(path))).toEqual([]);

  const published = JSON.parse(git(origin, "show", "package-v1:package.json"));
  expect([published.scripts, published.devDependencies, published.dependencies]).toEqual([
    undefined,
    undefined,
    manifest.dependencies,
  ]);
  const { stdout } = await start("tar", ["-tzf", "branch-lock-1.0.0.tgz"], { cwd: checkout });
  expect(
    stdout
      .trim()
      .replaceAll(/^package\//gm, "")
      .split("\n")
      .sort(),
  ).toEqual(filesAt("package-v1").sort());
  expect(filesAt("package-v1")).toEqual(
    expect.arrayContaining(["dist/index.js", "dist/commonjs/index.js", "dist/cli/main.js"]),
  );
});

test("a tag that is not the package's version publishes nothing", async () => {
  expect(await release("1.0.0", "v1.1.0")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("must be v1.0.0"),
  });
  expect(git(origin, "for-each-ref")).toBe("");
});

test("it goes to npm only where that is set up", async () => {
  const uploads = [];
  const registry = createServer(async (request, response) => {
    if (request.method !== "PUT") return void response.writeHead(404).end("{}");
    uploads.push([request.headers.authorization, Object.keys((await json(request)).versions)]);
    response.end("{}");
  });
  await once(registry.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void registry.close());
  const env = { npm_config_registry: `http://127.0.0.1:${registry.address().port}` };
  await release("1.0.0");
  expect([(await runStep("npm", env)).code, uploads]).toEqual([0, []]);
  const { code, log } = await runStep("npm", { ...env, NPM_TOKEN: "the-secret" });
  expect([code, uploads], log).toEqual([0, [["Bearer the-secret", ["1.0.0"]]]]);
  expect(log + readFileSync(join(checkout, ".npmrc"), "utf8")).not.toContain("the-secret");
});
