import childProcess from "node:child_process";
import { writeFileSync } from "node:fs";
import { syncBuiltinESMExports } from "node:module";
import { join } from "node:path";
import { userInfo } from "node:os";
import { beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { readCaller } from "../../src/ci/context.js";
import { createLocks, memoryStore } from "../../src/index.js";
import { failure } from "../helpers/common.js";
import { scratch } from "../helpers/processes.js";
import { Words } from "../../src/support/wording.js";

/** Returns a function that lists the programs started since this call. */
function watchPrograms() {
  const spy = vi.spyOn(childProcess, "spawnSync");
  // This makes the spy visible to modules that import the function by name.
  syncBuiltinESMExports();
  onTestFinished(() => {
    spy.mockRestore();
    syncBuiltinESMExports();
  });
  return () => spy.mock.calls.map(([program]) => program);
}

const setVariables = (variables) => Object.entries(variables).forEach(([name, value]) => vi.stubEnv(name, value));
const callerWith = (context?) => readCaller(context, "https://github.com", undefined);

function fileWith(content: string | Buffer) {
  const path = join(scratch(), "file");
  writeFileSync(path, content);
  return path;
}

async function holderWith(context?) {
  const locks = createLocks({ store: memoryStore(), context, logger: {} });
  await locks.acquire("k");
  return (await locks.check("k")).holders[0];
}

describe("in the third attempt of a run", () => {
  beforeEach(() =>
    setVariables({
      GITHUB_ACTIONS: "true",
      GITHUB_ACTOR: "ada",
      GITHUB_REPOSITORY: "acme/shop",
      GITHUB_RUN_ID: "5",
      GITHUB_RUN_ATTEMPT: "3",
      BRANCH_LOCK_JOB_ID: "70",
      GITHUB_EVENT_PATH: fileWith('{"pull_request":{"number":12}}'),
    }),
  );

  test.each([{}, { runId: "5" }, { repository: "Acme/Shop", runId: 5 }, { runAttempt: 3 }])(
    "the context %j is that run",
    (context) =>
      expect(callerWith(context)).toMatchObject({
        isAttemptKnown: true,
        pullRequest: 12,
        run: { runId: 5, runAttempt: 3, jobId: 70 },
        warnings: [],
      }),
  );

  test.each([{ runId: 6 }, { repository: "acme/other", runId: 5 }])("%j takes no attempt or job from it", (context) =>
    expect(callerWith(context)).toMatchObject({ isAttemptKnown: false, run: { runAttempt: 1, jobId: undefined } }),
  );

  test("another attempt takes no job from it, and another repository no pull request", () => {
    expect(callerWith({ runAttempt: 2 })).toMatchObject({ isAttemptKnown: true, run: { jobId: undefined } });
    expect(callerWith({ repository: "acme/other", runId: 6 }).pullRequest).toBeUndefined();
  });

  test("another repository is not given its id", () =>
    expect(callerWith({ repository: "acme/other", jobId: 9 })).toMatchObject({
      run: { repository: "acme/shop", runId: 5, jobId: 70 },
      warnings: [expect.stringContaining('no "runId"')],
    }));

  test.each(["GITHUB_RUN_ATTEMPT", "GITHUB_RUN_ID"])("without %s the attempt is not known", (name) => {
    vi.stubEnv(name, "");
    expect(callerWith({ runId: 5 }).isAttemptKnown).toBe(false);
    expect(callerWith({ runId: 5, runAttempt: 2 })).toMatchObject({ isAttemptKnown: true, runAttempt: 2 });
  });

  test("the link by which a hold is bound is the run's, whatever else is offered", async () => {
    setVariables({ GITLAB_CI: "true", GITLAB_USER_LOGIN: "bob", CI_JOB_URL: "https://ci.test/1" });
    const context = { runUrl: "https://github.com/acme/shop/actions/runs/1" };
    expect(await holderWith(context)).toMatchObject({
      actor: "ada",
      runUrl: "https://github.com/acme/shop/actions/runs/5?pr=12",
    });
    expect(callerWith(context).warnings.map((each) => new Words().say(each))).toEqual([
      expect.stringContaining('"runUrl"'),
    ]);
  });

  test("no program is started", async () => {
    const started = watchPrograms();
    await holderWith();
    expect(started()).toEqual([]);
  });

  test.each([
    ["UTF-8", (text: string) => Buffer.from(text)],
    ["UTF-16LE", (text: string) => Buffer.from(text, "utf16le")],
    ["UTF-16BE", (text: string) => Buffer.from(text, "utf16le").swap16()],
  ])("an event in %s with a byte-order mark is read", (_, encode) => {
    vi.stubEnv("GITHUB_EVENT_PATH", fileWith(encode('\ufeff{"pull_request":{"number":34}}\r\n')));
    expect(callerWith()).toMatchObject({ pullRequest: 34, warnings: [] });
  });

  test.each([() => fileWith("{"), () => join(scratch(), "missing")])("an unreadable event is warned of", (path) => {
    const warn = vi.fn();
    vi.stubEnv("GITHUB_EVENT_PATH", path());
    createLocks({ store: memoryStore(), logger: { warn } });
    expect(warn.mock.calls).toEqual([[expect.stringContaining(process.env.GITHUB_EVENT_PATH)]]);
  });
});

describe("outside Actions", () => {
  beforeEach(() =>
    setVariables({ GIT_DIR: scratch(), GIT_CONFIG_GLOBAL: fileWith("[user]\nname = Ada L"), GIT_CONFIG_NOSYSTEM: "1" }),
  );

  const url = "https://ci.test/jobs/7";
  test.each([
    [{ GITLAB_CI: "true", GITLAB_USER_LOGIN: "bob", CI_JOB_URL: url }, url],
    [{ JENKINS_URL: "https://ci.test", BUILD_USER_ID: "bob", BUILD_URL: "https://me:secret@ci.test/jobs/7" }, url],
    [{ CIRCLECI: "true", CIRCLE_USERNAME: "bob", CIRCLE_BUILD_URL: url }, url],
    [{ BUILDKITE: "true", BUILDKITE_BUILD_CREATOR: "bob", BUILDKITE_BUILD_URL: url }, url],
    [
      {
        TF_BUILD: "True",
        BUILD_REQUESTEDFOR: "bob",
        SYSTEM_COLLECTIONURI: "https://ci.test/acme/",
        SYSTEM_TEAMPROJECT: "My Shop",
        BUILD_BUILDID: "7",
      },
      "https://ci.test/acme/My%20Shop/_build/results?buildId=7",
    ],
    [
      { BITBUCKET_BUILD_NUMBER: "7", BITBUCKET_STEP_TRIGGERER_UUID: "bob", BITBUCKET_REPO_FULL_NAME: "acme/shop" },
      "https://bitbucket.org/acme/shop/pipelines/results/7",
    ],
    [{ GITLAB_CI: "true", GITLAB_USER_LOGIN: "bob", CI_JOB_URL: "javascript:alert(1)" }, undefined],
  ])("%j gives the user and the link", async (variables, runUrl) => {
    setVariables(variables);
    const holder = await holderWith();
    expect([holder.actor, holder.runUrl, callerWith().owner]).toEqual(["bob", runUrl, "bob"]);
    expect(await holderWith({ actor: "eve", runUrl: `${url}0` })).toMatchObject({ actor: "eve", runUrl: `${url}0` });
  });

  test("git's user.name is the actor, asked for once and only when needed, and owns nothing", () => {
    const started = watchPrograms();
    const caller = callerWith();
    expect([caller.owner, started()]).toEqual([userInfo().username, []]);
    expect([caller.actor, caller.actor, started()]).toEqual(["Ada L", "Ada L", ["git"]]);
  });

  test.each(["", `[user]\nname = ${"x".repeat(200)}`])("without a usable one it is the system's user", (config) => {
    vi.stubEnv("GIT_CONFIG_GLOBAL", fileWith(config));
    expect(callerWith().actor).toBe(userInfo().username);
  });

  test("a link that looks like a GitHub run's binds nothing", async () => {
    const runUrl = "https://gitea.test/acme/shop/actions/runs/5";
    const locks = createLocks({ store: memoryStore(), context: { runUrl } });
    await failure(locks.acquire("k", { heldUntil: "run" }), "INVALID_INPUT");
    expect(callerWith({ runUrl, runId: 9 }).runUrl).toBeUndefined();
  });

  test.each(["ci.test/7", "file:///etc", `https://ci.test/${"x".repeat(300)}`])("a bad link is refused", (runUrl) =>
    failure(() => callerWith({ runUrl }), "INVALID_INPUT"),
  );
});
