// A stand-in for the `gh release` commands that a release uses, in a repository whose releases are immutable.
// Its state is the JSON file GH_STATE. `fault` there makes one command fail once, "before" or "after" it takes effect.
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";

const state = JSON.parse(readFileSync(process.env.GH_STATE, "utf8"));
const [, command, tag, ...rest] = process.argv.slice(2);
const release = state.releases.find((each) => each.tag === tag);

const COMMANDS = {
  view() {
    console.log(JSON.stringify(release));
  },
  create() {
    // This is --verify-tag. GitHub allows several drafts for one tag, so a second one is no error.
    execFileSync("git", ["ls-remote", "--exit-code", "origin", `refs/tags/${tag}`]);
    state.releases.push({ tag, isDraft: rest.includes("--draft"), assets: [] });
  },
  upload() {
    if (!release.isDraft && !release.isMutable)
      throw new Error("HTTP 422: Cannot upload assets to an immutable release.");
    const [name] = rest;
    const others = release.assets.filter((asset) => asset.name !== name);
    if (others.length < release.assets.length && !rest.includes("--clobber")) throw new Error("asset already exists");
    release.assets = [...others, { name, state: "uploaded", size: readFileSync(name).length }];
  },
  edit() {
    if (rest.includes("--draft=false")) release.isDraft = false;
  },
};

function failIfDue(moment) {
  if (state.fault !== `${moment} ${command}`) return;
  delete state.fault;
  throw new Error("HTTP 502: Bad Gateway");
}

try {
  failIfDue("before");
  if (!release && command !== "create") throw new Error("release not found");
  COMMANDS[command]();
  failIfDue("after");
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
writeFileSync(process.env.GH_STATE, JSON.stringify(state));
