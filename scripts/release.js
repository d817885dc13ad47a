// Publishes what `npm run build` made, as the version in package.json: node scripts/release.js [v1.2.3]
//
//   v1.2.3                      The tag of the sources.
//   action-v1.2.3, action-v1    Tags of the whole of examples/action, without its sources.
//   package-v1.2.3, package-v1  Tags of the built package, which installs with no script.
//   built/action, built/package The branches that those commits are on.
//   branch-lock-1.2.3.tgz       The tagged package, left in the current folder.
//
// Each built commit has the previous one as its parent, because a workflow lockfile refuses a commit that its tag no
// longer reaches. One atomic push makes all the refs. A second run keeps what is already there and adds what is missing.
import { execFileSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const ACTION = join("examples", "action");
const BOT = ["-c", "user.name=github-actions[bot]", "-c", "user.email=github-actions[bot]@users.noreply.github.com"];

const manifest = JSON.parse(readFileSync("package.json", "utf8"));
const tag = `v${manifest.version}`;
const [major] = tag.split(".");

function run(program, args, env = {}) {
  const options = { encoding: "utf8", stdio: ["ignore", "pipe", "inherit"], env: { ...process.env, ...env } };
  return execFileSync(program, args, options).trim();
}

const git = (...args) => run("git", args);

/** Runs git with `folder` as its work tree, and an index of that folder's own. */
const gitIn = (folder, ...args) =>
  run("git", [`--work-tree=${folder}`, ...args], { GIT_INDEX_FILE: `${folder}.index` });

/** The commit of each of origin's refs. An annotated tag is listed twice, and its second line has the commit. */
function readRemoteRefs() {
  const lines = git("ls-remote", "--heads", "--tags", "origin").matchAll(/^(\w+)\t([^^\n]+)/gm);
  return new Map([...lines].map(([, sha, ref]) => [ref, sha]));
}

function refuse(reason) {
  throw new Error(`${reason} Nothing was published.`);
}

function checkCheckout(givenTag) {
  if (!/^v\d+\.\d+\.\d+$/.test(tag))
    refuse(`The version must be three numbers, but package.json has ${manifest.version}.`);
  if (givenTag && givenTag !== tag)
    refuse(`package.json has version ${manifest.version}, so the tag must be ${tag}, but it is ${givenTag}.`);
  if (!existsSync("dist") || !existsSync(join(ACTION, "dist"))) refuse("Run `npm run build` first.");
  if (git("status", "--porcelain", "--untracked-files=no")) refuse("Commit your changes first.");
}

/** A version that has no build yet must be built from its own sources, and must not move the major tags backwards. */
function checkNewVersion(remote, head) {
  const tagged = remote.get(`refs/tags/${tag}`) ?? head;
  if (tagged !== head)
    refuse(`The tag ${tag} is on another commit. Run the release on that tag, or raise the version in package.json.`);
  const later = [...remote.keys()]
    .flatMap((ref) => new RegExp(`^refs/tags/action-(${major}\\.\\d+\\.\\d+)$`).exec(ref)?.[1] ?? [])
    .find((released) => released.localeCompare(tag, "en", { numeric: true }) > 0);
  if (later) refuse(`${later} is already released, so ${tag} would move action-${major} back. Raise the version.`);
}

/** For each kind of build, copies its files into a folder. */
const STAGE = {
  action(folder) {
    const isSource = (path) => /(?<!\.d)\.ts$/.test(path) || path === join(ACTION, "build.js");
    cpSync(ACTION, folder, { recursive: true, filter: (path) => !isSource(path) });
    cpSync("LICENSE", join(folder, "LICENSE"));
  },
  package(folder) {
    for (const path of [...manifest.files, "README.md", "LICENSE"])
      cpSync(path, join(folder, path), { recursive: true });
    // npm checks a package's provenance against this field.
    const { GITHUB_SERVER_URL: server, GITHUB_REPOSITORY: name } = process.env;
    const repository = server && name ? { type: "git", url: `git+${server}/${name}.git` } : manifest.repository;
    // With no scripts, npm has nothing to build when it installs from git.
    const published = { ...manifest, repository, scripts: undefined, devDependencies: undefined };
    writeFileSync(join(folder, "package.json"), `${JSON.stringify(published, undefined, 2)}\n`);
  },
};

function commitBuild(kind, parent, folder) {
  STAGE[kind](folder);
  gitIn(folder, "add", "--all", "--force");
  const parents = parent ? ["-p", parent] : [];
  return git(...BOT, "commit-tree", gitIn(folder, "write-tree"), ...parents, "-m", `The ${kind}, built from ${tag}`);
}

/** Answers this version's commit of one kind of build, which it makes if origin has none, and the refspecs to push. */
function planBuild(kind, remote, folder) {
  const refs = [`refs/heads/built/${kind}`, `refs/tags/${kind}-${major}`, `refs/tags/${kind}-${tag}`];
  const [branch, majorTag, versionTag] = refs;
  const existing = refs.filter((ref) => remote.has(ref));
  if (existing.length > 0) git("fetch", "--quiet", "--no-tags", "origin", ...existing);
  // The newest build is the branch's tip. Where the branch is missing, the tags say which it is.
  const newest = remote.get(existing[0]);

  if (remote.has(versionTag)) {
    const missing = refs.filter((ref) => !remote.has(ref));
    return { commit: remote.get(versionTag), refspecs: missing.map((ref) => `${newest}:${ref}`) };
  }
  const commit = commitBuild(kind, newest, folder);
  // The branch is not forced, so of two releases that race, one is refused whole.
  return { commit, refspecs: [`${commit}:${branch}`, `+${commit}:${majorTag}`, `${commit}:${versionTag}`] };
}

/** The tarball is made from the tagged commit, so that it has the same files on every run. */
function pack(commit, folder) {
  mkdirSync(folder);
  gitIn(folder, "read-tree", "--reset", "-u", commit);
  return run("npm", ["pack", folder, "--loglevel=error"]);
}

function release(stage) {
  checkCheckout(process.argv[2]);
  const [remote, head] = [readRemoteRefs(), git("rev-parse", "HEAD")];
  const source = remote.get(`refs/tags/${tag}`);
  if (Object.keys(STAGE).some((kind) => !remote.has(`refs/tags/${kind}-${tag}`))) checkNewVersion(remote, head);
  else if (source && source !== head)
    console.log(
      `::warning::${tag} was released from another commit, and stays as it is. To release this one, raise the version.`,
    );

  const action = planBuild("action", remote, join(stage, "action"));
  const library = planBuild("package", remote, join(stage, "package"));
  const tarball = pack(library.commit, join(stage, "tarball"));
  const refspecs = [...(source ? [] : [`${head}:refs/tags/${tag}`]), ...action.refspecs, ...library.refspecs];
  if (refspecs.length > 0) git("push", "--atomic", "origin", ...refspecs);
  console.log(`action-${tag} and package-${tag} are published. The tarball is ${tarball}.`);
}

const stage = mkdtempSync(join(tmpdir(), "branch-lock-release-"));
try {
  release(stage);
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  rmSync(stage, { recursive: true, force: true });
}
