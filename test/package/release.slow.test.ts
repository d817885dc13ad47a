// The release workflow's publishing steps, with a local origin, a local registry and a stand-in for `gh`.
// Each run gets a fresh shallow checkout, as it does on GitHub.
import { once } from "node:events";
import { cpSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { delimiter, dirname, join } from "node:path";
import { json } from "node:stream/consumers";
import { pathToFileURL } from "node:url";
import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { parse } from "yaml";
import { git } from "../helpers/common.js";
import { read } from "../helpers/pages.js";
import { ROOT, scratch, start } from "../helpers/processes.js";

const { steps } = parse(read(".github/workflows/release.yml")).jobs.publish;
const manifest = JSON.parse(read("package.json"));
const TARBALL = { name: "branch-lock-1.1.0.tgz", state: "uploaded" };
const PUBLISHED = [{ tag: "v1.1.0", isDraft: false, assets: [TARBALL] }];

/** Takes each version once, as npm's does. `fault` fails one upload, "before" or "after" it is stored. */
async function startRegistry() {
  const registry = { uploads: [], fault: undefined };
  const versions = {};
  const server = createServer(async (request, response) => {
    const [latest] = Object.keys(versions);
    if (request.method !== "PUT")
      return void response
        .writeHead(latest ? 200 : 404)
        .end(JSON.stringify(latest ? { name: manifest.name, "dist-tags": { latest }, versions } : {}));
    const [[version, published]] = Object.entries((await json(request)).versions);
    const { fault } = registry;
    registry.fault = undefined;
    if (fault === "before" || versions[version]) return void response.writeHead(403).end("{}");
    versions[version] = published;
    registry.uploads.push([request.headers.authorization, version]);
    response.writeHead(fault ? 400 : 200).end("{}");
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return Object.assign(registry, { url: `http://127.0.0.1:${server.address().port}`, close: () => server.close() });
}

let [sources, origin, tools] = ["", "", ""];
let registry;
beforeEach(async () => {
  [sources, origin, tools, registry] = [scratch(), scratch(), scratch(), await startRegistry()];
  git(origin, "init", "--bare", "--initial-branch=main");
  git(sources, "init", "--initial-branch=main");
  git(sources, "remote", "add", "origin", origin);
  for (const path of ["scripts", "LICENSE", ".gitignore"])
    cpSync(join(ROOT, path), join(sources, path), { recursive: true });
  commit("1.1.0");
  const gh = `#!/bin/sh\nexec "${process.execPath}" "${join(ROOT, "test/package/gh.js")}" "$@"\n`;
  writeFileSync(join(tools, "gh"), gh, { mode: 0o755 });
  setGitHub({ releases: [] });
});
afterEach(() => registry.close());

const setGitHub = (state) => writeFileSync(join(tools, "state"), JSON.stringify(state));
const releases = () => JSON.parse(readFileSync(join(tools, "state"), "utf8")).releases;
const refs = () => git(origin, "for-each-ref");
const shaOf = (ref: string) => git(origin, "rev-parse", `${ref}^{commit}`);
const filesAt = (ref: string) => git(origin, "ls-tree", "-r", "--name-only", ref).split("\n");

function write(path: string, content = "") {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content);
}

function commit(version: string, readme = version) {
  write(join(sources, "package.json"), JSON.stringify({ ...manifest, version }));
  write(join(sources, "README.md"), readme);
  git(sources, "add", "--all");
  git(sources, "commit", "-m", version);
  git(sources, "push", "origin", "main");
}

/** Two small files take the place of the build, where a test is not about its contents. */
function tinyBuild(checkout: string) {
  for (const path of ["dist/index.js", "examples/action/dist/main.mjs"]) write(join(checkout, path));
}

/** Runs the steps from "tags" to `last`, and stops at one that fails. `tag` is the pushed tag, if not run by hand. */
async function release({ tag = "", last = "release", build = tinyBuild, env = {} } = {}) {
  const checkout = scratch();
  git(checkout, "clone", "--depth=1", "--no-tags", `--branch=${tag || "main"}`, pathToFileURL(origin).href, ".");
  build(checkout);
  const variables = {
    HOME: scratch(),
    RUNNER_TEMP: scratch(),
    PATH: [tools, process.env.PATH].join(delimiter),
    GH_STATE: join(tools, "state"),
    TAG: tag,
    npm_config_registry: registry.url,
    npm_config_update_notifier: "false",
    ...env,
  };
  const result = { code: 0, log: "", checkout, temp: variables.RUNNER_TEMP };
  for (const { id, run } of steps.slice(steps.findIndex((step) => step.id === "tags"))) {
    const { code, log } = await start("bash", ["-e", "-c", run], { cwd: checkout, env: variables });
    Object.assign(result, { code, log: result.log + log });
    if (code !== 0 || id === last) break;
  }
  return result;
}

async function succeed(options?) {
  const result = await release(options);
  expect(result.code, result.log).toBe(0);
  return result;
}

async function expectRefusal(reason: string, options?) {
  const before = refs();
  expect(await release(options)).toMatchObject({ code: 1, log: expect.stringContaining(reason) });
  expect(refs()).toBe(before);
}

test("run by hand on an unchanged copy, it tags the sources and publishes the real build", async () => {
  const build = (checkout: string) => {
    for (const path of ["dist", "examples/action"]) cpSync(join(ROOT, path), join(checkout, path), { recursive: true });
    for (const path of ["action.yml", "dist/main.mjs", "main.ts"]) write(join(checkout, "examples/action/more", path));
  };
  const { checkout } = await succeed({ build, last: "npm" });
  expect([shaOf("v1.1.0"), releases(), registry.uploads]).toMatchObject([shaOf("main"), PUBLISHED, []]);

  const { main, post } = parse(git(origin, "show", "action-v1:action.yml")).runs;
  expect(filesAt("action-v1")).toEqual(
    expect.arrayContaining([main, post, "LICENSE", "more/action.yml", "more/dist/main.mjs"]),
  );
  expect(filesAt("action-v1").filter((path) => /(main|post)\.ts$|^build\.js$/.test(path))).toEqual([]);

  const { scripts, devDependencies, dependencies } = JSON.parse(git(origin, "show", "package-v1:package.json"));
  expect([scripts, devDependencies, dependencies]).toEqual([undefined, undefined, manifest.dependencies]);
  const { stdout } = await start("tar", ["-tzf", TARBALL.name], { cwd: checkout });
  expect(stdout.match(/(?<=^package\/).+/gm).sort()).toEqual(filesAt("package-v1").sort());
  expect(filesAt("package-v1")).toEqual(
    expect.arrayContaining(["dist/index.js", "dist/commonjs/index.js", "dist/cli/main.js"]),
  );
});

describe("the built commits", () => {
  const chainOf = (ref: string) => git(origin, "rev-list", ref).split("\n");

  test("form one chain on a branch, and each major tag names its newest", async () => {
    await succeed();
    for (const version of ["1.9.0", "2.0.0", "1.10.0"]) {
      commit(version);
      git(sources, "tag", "--annotate", "-m", version, `v${version}`);
      git(sources, "push", "origin", `v${version}`);
      await succeed({ tag: `v${version}` });
    }
    for (const kind of ["action", "package"]) {
      const tagged = (...versions: string[]) => versions.map((version) => shaOf(`${kind}-v${version}`));
      expect(chainOf(`built/${kind}`)).toEqual(tagged("1.10.0", "2.0.0", "1.9.0", "1.1.0"));
      expect(tagged("1", "2")).toEqual(tagged("1.10.0", "2.0.0"));
    }
  });

  test("go on from a major tag that is on no branch, as version 1.0.0 left it", async () => {
    const old = git(origin, "commit-tree", "main^{tree}", "-m", "The action, built from v1.0.0");
    for (const tag of ["action-v1", "action-v1.0.0"]) git(origin, "tag", tag, old);
    await succeed();
    expect(chainOf("built/action")).toEqual([shaOf("action-v1"), old]);
  });

  test("get their branch back in a copy that has only the tags", async () => {
    await succeed();
    const before = refs();
    git(origin, "branch", "-D", "built/action", "built/package");
    await succeed();
    expect(refs()).toBe(before);
  });
});

describe("a second run", () => {
  test("completes a release whose push was refused, which published nothing", async () => {
    const hook = join(origin, "hooks/update");
    writeFileSync(hook, '#!/bin/sh\n[ "$1" != refs/tags/package-v1 ]\n', { mode: 0o755 });
    await expectRefusal("hook declined");
    rmSync(hook);
    await succeed();
    expect([shaOf("package-v1"), releases()]).toMatchObject([shaOf("built/package"), PUBLISHED]);
  });

  const faults = ["view", "create", "upload", "edit"].flatMap((name) => [`before ${name}`, `after ${name}`]);
  test.each(faults.filter((fault) => fault !== "after view"))("completes one where gh failed %s", async (fault) => {
    setGitHub({ releases: [], fault });
    expect(await release()).toMatchObject({ code: 1, log: expect.stringContaining("HTTP 502") });
    const before = refs();
    await succeed();
    expect([refs(), releases()]).toMatchObject([before, PUBLISHED]);
  });

  test("replaces an upload that was cut off", async () => {
    setGitHub({ releases: [{ tag: "v1.1.0", isDraft: true, assets: [{ ...TARBALL, state: "starter" }] }] });
    await succeed();
    expect(releases()).toMatchObject(PUBLISHED);
  });

  test.each(["before", "after"])("publishes to npm once, where npm failed %s it stored the package", async (fault) => {
    const options = { last: "npm", env: { NPM_TOKEN: "the-secret" } };
    registry.fault = fault;
    expect((await release(options)).code).toBe(1);
    const { log, temp } = await succeed(options);
    expect([registry.uploads, releases()]).toMatchObject([[["Bearer the-secret", "1.1.0"]], PUBLISHED]);
    expect(log + readFileSync(join(temp, "npmrc"), "utf8")).not.toContain("the-secret");
  });

  test("on a later commit with the same version packs what was tagged, and says so", async () => {
    await succeed({ last: "tags" });
    commit("1.1.0", "changed");
    const before = refs();
    const { log, checkout } = await succeed();
    expect([log, refs()]).toEqual([expect.stringContaining("::warning::v1.1.0 was released from another"), before]);
    expect((await start("tar", ["-xOzf", TARBALL.name, "package/README.md"], { cwd: checkout })).stdout).toBe("1.1.0");
  });

  test("of an older version leaves the major tags on the newer one", async () => {
    await succeed();
    commit("1.2.0");
    await succeed();
    const before = refs();
    await succeed({ tag: "v1.1.0" });
    expect(refs()).toBe(before);
  });
});

describe("a release that someone published on GitHub's page", () => {
  test("gets the tarball", async () => {
    setGitHub({ releases: [{ tag: "v1.1.0", isDraft: false, isMutable: true, assets: [] }] });
    await succeed();
    expect(releases()).toMatchObject(PUBLISHED);
  });

  test("gets its tags and a warning, if it is immutable", async () => {
    setGitHub({ releases: [{ tag: "v1.1.0", isDraft: false, assets: [] }] });
    expect((await succeed()).log).toContain("::warning::The release v1.1.0 is immutable");
    expect(shaOf("action-v1")).toBe(shaOf("action-v1.1.0"));
  });
});

describe("nothing is published", () => {
  test("from a tag that is not the package's version", async () => {
    git(origin, "tag", "v1.2.0", "main");
    await expectRefusal("must be v1.1.0", { tag: "v1.2.0" });
  });

  test("from another commit than the version's tag", async () => {
    git(origin, "tag", "v1.1.0", "main");
    commit("1.1.0", "changed");
    await expectRefusal("The tag v1.1.0 is on another commit");
  });

  test("as a version below one that is released, or as a prerelease", async () => {
    await succeed();
    commit("1.0.5");
    await expectRefusal("v1.1.0 is already released");
    commit("1.2.0-beta.1");
    await expectRefusal("must be three numbers");
  });

  test("with no build, or with changes that are not committed", async () => {
    await expectRefusal("npm run build", { build: () => undefined });
    const build = (checkout: string) => (tinyBuild(checkout), write(join(checkout, "README.md"), "changed"));
    await expectRefusal("Commit your changes", { build });
  });
});
