// Every command that uses a store, on each kind of store: first while the store is empty, then once it has been used.
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { startGitServer } from "../helpers/git-server.js";
import { startServer } from "../helpers/http.js";
import { CLI, node, scratch } from "../helpers/processes.js";

const TIMEOUT_MS = 300_000;

/** Each makes a new, empty store, and returns the variables that name it. */
const STORES = {
  async GitHub() {
    const server = await startServer();
    onTestFinished(() => server.close());
    return { GITHUB_API_URL: server.url, BRANCH_LOCK_REPO: "acme/shop", GITHUB_TOKEN: "token" };
  },
  "a local git store": async () => ({ BRANCH_LOCK_GIT: join(scratch(), "locks.git") }),
  async "a git remote"() {
    const server = await startGitServer();
    onTestFinished(server.close);
    return { BRANCH_LOCK_GIT: server.url };
  },
};

/** A command line, what it must print, and its exit code if that is not 0. `$1` is the last id or claim printed. */
type Step = [line: string, output: RegExp, code?: number];

/** For a command whose exit code is its answer, or whose effect a later step checks. */
const ANYTHING = /^/;

/** None of these leaves a branch behind, so each of them meets an empty store. */
const ON_AN_EMPTY_STORE: Step[] = [
  ["check k", /k is free/],
  ["list", /There are no keys/],
  ["list --all", /There is nothing to list/],
  ["history k --json", /^\[\]$/m],
  ["history --all --json", /^\[\]$/m],
  ["audit", /No holds/],
  ["audit --all", /No holds/],
  ["prune --idle-for 0", /Removed 0/],
  ["prune --idle-for 0 --all", /Removed 0/],
  ["unlock k --force", /no such hold/],
  ["unlock --owner ada --json", /\[\]/],
  ["post-unlock", ANYTHING],
  ["assert k --id 1", /does not hold/, 1],
  ["renew k --id 1 --ttl 1h", /does not hold/, 1],
  ["queue list q --json", /^\[\]$/m],
  ["queue next-job q", /job_found=false/],
  ["queue start-job q", /The queue is empty/, 1],
  ["queue work q --wait 10s -- echo ran", /0 finished/],
  ["queue finish-job q --claim 1", /holds no job/, 1],
  ["queue fail-job q --claim 1", /holds no job/, 1],
  ["queue cancel-job q 1", /job_cancelled=false/],
  ["sequence status s", /not been declared/],
  ["sequence wait s a --wait 0", /after init/, 75],
  ["sequence continue s a", /Call init first/, 2],
  ["sequence skip s a", /Call init first/, 2],
  ["sequence fail s a", /Call init first/, 2],
  ["sequence prune s --idle-for 0", /Removed 0/],
  ["deploy details", /free/],
  ["deploy unlock staging", ANYTHING],
  ["deploy unfreeze", ANYTHING],
  ["deploy release-pr 7", ANYTHING],
  ["doctor", /Locks work here/],
];

/** The lists come once while only keys have branches, and again when every recipe has one. */
const ON_A_USED_STORE: Step[] = [
  ["lock k --ttl 1h", /^\S+$/m],
  ["assert k --id $1", ANYTHING],
  ["renew k --id $1 --ttl 2h", /^\d{4}-/m],
  ["check k --fail-if-locked", /k is locked/, 75],
  ["list --all", /lock +k +locked/],
  ["prune --idle-for 0 --all", /Removed 0/],
  ["unlock k --id $1", /Unlocked k/],
  ["run k -- echo ran", /^ran$/m],
  ["lock a/b --owner pr:1", /^\S+$/m],
  ["unlock --owner pr:1", /a\/b/],
  ["queue create-job q --payload one", /1/],
  ["queue create-job q --payload two", /2/],
  ["queue create-job q --payload three", /3/],
  ["queue create-job q --payload four", /4/],
  ["queue next-job q --json", /"one"/],
  ["queue start-job q", /claim/],
  ["queue finish-job q --claim $1", ANYTHING],
  ["queue start-job q", /claim/],
  ["queue fail-job q --claim $1", ANYTHING],
  ["queue cancel-job q 3", /job_cancelled=true/],
  ["queue list q --json", /"four"/],
  ["queue work q --wait 10s -- printenv JOB_PAYLOAD", /^four$/m],
  ["sequence init s a,b,c", ANYTHING],
  ["sequence wait s a --wait 10s", ANYTHING],
  ["sequence continue s a", ANYTHING],
  ["sequence skip s b", ANYTHING],
  ["sequence fail s c", ANYTHING],
  ["sequence status s", /a +done.*b +skipped.*c +failed/s],
  ["sequence prune s --idle-for 1d", /Removed 0/],
  ["deploy run production -- echo ran", /^ran$/m],
  ["deploy lock staging --owner pr:7", ANYTHING],
  ["deploy lock production", ANYTHING],
  ["deploy freeze --reason incident", ANYTHING],
  ["deploy details", /incident/],
  ["list", /a\/b +free.*k +free.*Left out/s],
  ["list --all", /environment +staging +locked.*queue +q.*sequence +s/s],
  ["deploy unfreeze", ANYTHING],
  ["deploy unlock production", ANYTHING],
  ["deploy release-pr 7", /staging/],
  ["history k", /unlock.*lock.*renew/s],
  ["history --all", /unfreeze.*sequence s.*queue q/s],
  ["audit", /^Holds +3$/m],
  ["audit --all", /^Holds +11$/m],
  ["doctor", /Locks work here/],
  ["prune --idle-for 0", /Removed 2/],
  ["prune --idle-for 0 --all", /deploy__locks\nqueue__q\n/],
  ["list", /There are no keys/],
];

/** These ask GitHub about runs, deployments or comments, and so have no meaning on a git store. */
const NEED_GITHUB = ["runs", "deployments", "deploy comment"];

describe.each(Object.entries(STORES))("on %s", (_, makeStore) => {
  test.each([
    ["is empty", ON_AN_EMPTY_STORE],
    ["has been used", ON_A_USED_STORE],
  ])(
    "every command works when the store %s",
    async (_, steps) => {
      const env = { ...(await makeStore()), GITHUB_STATE: join(scratch(), "state") };
      let token = "";
      for (const [line, output, code = 0] of steps) {
        const result = await node([CLI, ...line.replace("$1", token).split(" ")], { env });
        expect.soft({ code: result.code, log: result.log }, line).toEqual({ code, log: expect.stringMatching(output) });
        expect(result.log, line).not.toContain("Still trying");
        if (/^lock |start-job/.test(line)) token = /claim=(.*)/.exec(result.stdout)?.[1] ?? result.stdout.trim();
      }
    },
    TIMEOUT_MS,
  );
});

test("no command is left out of these lists", async () => {
  const commandsOf = async (...group: string[]) => {
    const { stdout } = await node([CLI, ...group, "--help"]);
    const names = [...stdout.matchAll(/^ {2}(?!branch-lock|help|id=)([a-z][a-z-]*) /gm)];
    return names.map(([, name]) => [...group, name].join(" "));
  };
  const groups = [[], ["queue"], ["sequence"], ["deploy"]];
  const commands = (await Promise.all(groups.map((group) => commandsOf(...group)))).flat();
  const covered = [...[...ON_AN_EMPTY_STORE, ...ON_A_USED_STORE].map(([line]) => line), ...NEED_GITHUB];
  expect(commands.length).toBeGreaterThan(30);
  expect(commands.filter((command) => !covered.some((line) => `${line} `.startsWith(`${command} `)))).toEqual([]);
});
