// Makes the GitHub release of the version in package.json, with the tarball that release.js left. It needs `gh`.
//
// A repository can make its releases immutable, and a published release then takes no more files. So the release starts
// as a draft, gets the tarball, and is published last. A second run goes on from wherever the first one stopped.
import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";

const { name, version } = JSON.parse(readFileSync("package.json", "utf8"));
const tag = `v${version}`;
/** As npm names it, for a scoped package too. */
const tarball = `${name.replace("@", "").replace("/", "-")}-${version}.tgz`;

/** Answers the output of `gh release`, or undefined if its error matches `tolerated`. Any other error ends the run. */
function ghRelease(args, tolerated) {
  const { status, stdout, stderr, error } = spawnSync("gh", ["release", ...args], { encoding: "utf8" });
  if (status === 0) return stdout;
  if (!error && tolerated?.test(stderr)) return undefined;
  console.error(`gh release ${args[0]} failed: ${error?.message ?? stderr.trim()}`);
  process.exit(1);
}

function findOrCreateRelease() {
  const found = ghRelease(["view", tag, "--json", "isDraft,assets"], /release not found/);
  if (found !== undefined) return JSON.parse(found);
  ghRelease(["create", tag, "--draft", "--verify-tag", "--generate-notes"]);
  return { isDraft: true, assets: [] };
}

const { isDraft, assets } = findOrCreateRelease();
// An upload that was cut off leaves an asset in another state, which --clobber replaces.
if (!assets.some((asset) => asset.name === tarball && asset.state === "uploaded")) {
  // A release that someone published on GitHub's page may be immutable already. The tags work without the tarball.
  if (ghRelease(["upload", tag, tarball, "--clobber"], isDraft ? undefined : /immutable release/) === undefined)
    console.log(
      `::warning::The release ${tag} is immutable, so it has no tarball. Install from the tag package-${tag}.`,
    );
}
if (isDraft) ghRelease(["edit", tag, "--draft=false"]);
console.log(`The release ${tag} is published.`);
