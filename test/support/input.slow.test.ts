// Every parser of the project, against what people type and against seeded noise.
import { spawnSync } from "node:child_process";
import fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { pullRequestOf } from "../../src/ci/context.js";
import { parseRepository } from "../../src/github/address.js";
import {
  createDeployLocks,
  createJobQueue,
  createLocks,
  createSequence,
  LockError,
  memoryStore,
  parseLockCommand,
} from "../../src/index.js";
import { decodeRecord } from "../../src/lock/record.js";
import { branchNameProblem } from "../../src/store/branch-name.js";
import { formatCommitMessage } from "../../src/support/commit-message.js";
import { formatDuration, parseDuration } from "../../src/support/duration.js";
import { splitList } from "../../src/support/input.js";
import { all, failure, HOSTILE, inMemory, UNSAFE_IN_A_LOG } from "../helpers/common.js";
import { EMPTY_TREE, jsonOf, lockActionMessage } from "../helpers/repository.js";
import { virtually } from "../helpers/virtual-clock.js";

fc.configureGlobal({ seed: 1, numRuns: 500 });
const madeOf = (...pieces: string[]) =>
  fc.array(fc.constantFrom(...pieces), { maxLength: 8 }).map((parts) => parts.join(""));
const anyText = fc.oneof(
  fc.string({ unit: "binary" }),
  madeOf(...HOSTILE.split(" "), "\n", "\n{", "}", "\0", "\ud800", "\\", " "),
);
const decode = (message: string) => decodeRecord({ sha: "a", parent: undefined, message, date: 0, tree: EMPTY_TREE });

describe("keys", () => {
  test("a branch is found invalid exactly where git refuses it", () => {
    const key = madeOf(..."a./@{~^:?*[\\ \t\x7f-ü🔒#%", ".lock", "..", "b");
    fc.assert(
      fc.property(key, (text) => {
        expect(branchNameProblem(`lock__${text}`) === undefined).toBe(
          spawnSync("git", ["check-ref-format", `refs/heads/lock__${text}`]).status === 0,
        );
      }),
    );
  });

  test("spaces round a key or an id are dropped, and other scripts are kept", async () => {
    const locks = inMemory()();
    const { id, key } = await locks.acquire(" 本番/🔒\r\n");
    expect([key, await locks.release("本番/🔒", { id: ` ${id}\r\n` })]).toEqual(["本番/🔒", true]);
    await locks.acquire("é".repeat(119));
  });

  test.each([
    ["", "empty"],
    [7, "not text"],
    ["a\nb", "line break"],
    ["é".repeat(4097), "8 KiB"],
    ["\ud800", "Unicode"],
  ])("%j is refused: %s", async (key, cause) =>
    expect((await failure(inMemory()().acquire(key), "INVALID_INPUT")).message).toContain(cause),
  );
});

describe("durations", () => {
  test.each([
    ["90s", 90_000],
    ["1h30m", 5_400_000],
    [" 10 min\n", 600_000],
    ["1.5 Hours", 5_400_000],
    ["1h 30m", 5_400_000],
    ["2d", 172_800_000],
    ["250ms", 250],
    ["0", 0],
    [12, 12],
  ])("%j is %i ms", (text, ms) => expect(parseDuration(text)).toBe(ms));
  test.each(["", "300", "-5s", "1,5h", "1h30", "ten minutes", "1 month", "1e3s", NaN, -1, null, true])(
    "%j is none",
    (value) => expect(parseDuration(value)).toBeUndefined(),
  );

  test("what is printed parses back, to its two largest units", () =>
    fc.assert(
      fc.property(fc.nat(1e12), (ms) => {
        expect(parseDuration(formatDuration(ms))).toBeLessThanOrEqual(ms);
        expect(parseDuration(formatDuration(ms))).toBeGreaterThanOrEqual(ms * 0.9);
      }),
    ));

  test("noise is a number of milliseconds or nothing", () =>
    fc.assert(fc.property(fc.oneof(anyText, madeOf(..."10. -smhd", "ms")), (text) => (parseDuration(text) ?? 0) >= 0)));
});

describe("options", () => {
  test.each([
    [{ ttl: 300 }, /"ttl".*a number means milliseconds.*at least 5s.*but is 300/],
    [{ wait: "300" }, /"wait".*with a unit/],
    [{ wait: NaN }, /but is NaN/],
    [{ maxHolders: 1.5 }, /"maxHolders".*whole number from 1 to 100, but is 1.5/],
    [{ maxHolders: -1 }, /but is -1/],
    [{ priority: NaN }, /"priority"/],
    [{ ordinal: 2 ** 53 }, /"ordinal"/],
    [{ shared: "False" }, /true or false, but is "False"/],
    [{ heldUntil: "step" }, /one of "released", "job", "run"/],
    [{ timeout: "5m" }, /"timeout".*not known/],
    [{ reentrant: true }, /needs "owner"/],
    [{ shared: true, maxHolders: 2 }, /exclude each other/],
    [{ owner: " " }, /"owner"/],
    ["10m", /must be an object/],
  ])("%j is refused with its cause, and nothing is written", async (options, cause) => {
    const locks = inMemory()();
    expect((await failure(locks.acquire("k", options), "INVALID_INPUT")).message).toMatch(cause);
    expect(await locks.list()).toEqual([]);
  });

  test.each([undefined, {}, { id: "" }, { id: undefined }, { force: false }, { id: "a", force: true }])(
    "a release with %j ends nothing",
    async (options) => {
      const locks = inMemory()();
      await locks.acquire("k");
      await failure(locks.release("k", options), "INVALID_INPUT");
    },
  );

  test.each([
    "acme/shop",
    " acme/shop\n",
    "https://github.com/acme/shop/",
    "https://x:y@www.github.com/acme/shop.git",
    "git@github.com:acme/shop.git",
    "ssh://git@ssh.github.com:443/acme/shop",
    "github.com/acme/shop",
  ])("the repository %j is acme/shop", (text) =>
    expect({ host: "github.com", ...JSON.parse(JSON.stringify(parseRepository(text))) }).toEqual({
      name: "acme/shop",
      host: "github.com",
    }),
  );

  test("a repository is a plain owner and name, or an error", () =>
    fc.assert(
      fc.property(madeOf("a", "/", "..", ".", "https://", "github.com", "@", ":", "?", "#", ".git", " "), (text) => {
        try {
          return /^\w[\w.-]*\/(?!\.\.?$)[\w.-]+$/.test(parseRepository(text).name);
        } catch (error) {
          return error instanceof LockError;
        }
      }),
    ));

  test.each([
    ["pull_request", { pull_request: { number: 7 } }, 7],
    ["a comment on a pull request", { issue: { number: 7, pull_request: {} } }, 7],
    ["a comment on an issue", { issue: { number: 7 } }, undefined],
    ["workflow_run", { workflow_run: { pull_requests: [{ number: 7 }] } }, 7],
    ["workflow_run from a fork", { workflow_run: { pull_requests: [] } }, undefined],
    ["merge_group", { merge_group: { head_ref: "refs/heads/gh-readonly-queue/pr-1-a/pr-7-0a1b2c" } }, 7],
    ["no payload", undefined, undefined],
  ])("the pull request of %s", (_, event, number) => expect(pullRequestOf(event)).toBe(number));

  test("outside Actions the actor is the local user, and there is no run", async () => {
    vi.stubEnv("GITHUB_EVENT_PATH", "/nonexistent");
    const locks = createLocks({ store: memoryStore() });
    await locks.acquire("k");
    expect(Object.keys((await locks.check("k")).holders[0])).toEqual([
      "actor",
      "message",
      "acquiredAt",
      "id",
      "fencingToken",
    ]);
  });
});

describe("lists", () => {
  const turnsOf = async (ids) => {
    const sequence = createSequence("s", { store: memoryStore() });
    await sequence.init(ids);
    return (await sequence.status()).turns.map(({ id }) => id);
  };

  test.each([
    ["core, cli\r\nweb,\n", ["core", "cli", "web"]],
    ['["core","cli"]', ["core", "cli"]],
    ['\ufeff[\r\n  "core, old",\r\n  " cli"\r\n]\r\n', ["core, old", "cli"]],
    ["[20, 22.1]", ["20", "22.1"]],
    [
      [20, 22],
      ["20", "22"],
    ],
    ["[eu] a,[us] b", ["[eu] a", "[us] b"]],
  ])("%j is %j", async (given, names) => expect([await turnsOf(given), splitList(given)]).toEqual([names, names]));

  test.each([
    ['["core","cli"', "JSON"],
    ["['core', 'cli']", "JSON"],
    ["[core, cli]", "JSON"],
    ['```json\n["core","cli"]\n```', "JSON"],
    ['["core"],cli', "JSON"],
    ['["core", {"os": "linux"}]', "Entry 2"],
    ["[null]", "Entry 1"],
  ])("%j is refused: %s", async (given, cause) => {
    for (const call of [turnsOf, splitList])
      expect((await failure(() => call(given), "INVALID_INPUT")).message).toContain(cause);
  });

  test.each(["", "[]", '["a", ""]', '[1, "1"]'])("%j is no list of names", (given) =>
    failure(turnsOf(given), "INVALID_INPUT"),
  );
});

describe("records", () => {
  const REFERENCE = /#\d|gh-\d|\/(issues|pull|discussions)\/\d/i;

  test.each(
    [
      "Fix the cart (#123)",
      "closes acme/shop#1, fixes GH-2\ngh-3",
      "https://github.com/acme/shop/pull/4/files https://github.com/acme/shop/issues/5#issuecomment-6",
      "#1".repeat(4096),
    ].map((text) => [text.slice(0, 30), text]),
  )("%j refers to no issue, starts no CI, and is read unchanged", async (_, text) => {
    const options = { store: memoryStore(), logger: {}, environments: ["a"] };
    const payload = text.repeat(4);
    await createLocks(options).acquire("k", { message: text, owner: "acme/shop#7" });
    await createDeployLocks(options).lock("a", { reason: text });
    await createJobQueue("k", options).createJob(payload);
    for (const branch of ["lock__k", "deploy__locks", "queue__k"]) {
      const { message } = await options.store.read(branch);
      expect(message).not.toMatch(REFERENCE);
      expect(message).toMatch(/^.{1,110} \[skip ci\]\n/);
      expect(Buffer.byteLength(message)).toBeLessThanOrEqual(64 * 1024);
    }
    expect(jsonOf(await options.store.read("lock__k")).message).toBe(text);
    expect((await createDeployLocks(options).details("a")).lock.reason).toBe(text);
    expect((await createJobQueue("k", options).nextJob()).payload).toBe(payload);
  });

  test("a full record that an older release wrote with bare references still fits when it is written again", () => {
    const fields = { reasons: "#1".repeat(29_000) };
    const message = formatCommitMessage("unlock", fields);
    expect([jsonOf({ message }), Buffer.byteLength(message) <= 64 * 1024]).toEqual([fields, true]);
  });

  test("any message comes back whole, forges no record, mentions nobody, and is safe in logs and errors", () =>
    fc.assert(
      fc.asyncProperty(anyText, (message) =>
        virtually(async () => {
          const [store, log] = [memoryStore(), []];
          const locks = createLocks({ store, logger: { info: (line) => log.push(line) } });
          await locks.acquire("k", { message });
          log.push((await failure(locks.acquire("k", { message, wait: 1 }), "LOCK_TIMEOUT")).message);
          expect((await locks.check("k")).holders[0].message).toBe(message);
          for (const commit of (await all(store.log("lock__k", {}))).filter(({ parent }) => parent)) {
            expect(jsonOf(commit)).toMatchObject({ state: "lock", message });
            expect(commit.message).not.toMatch(/(?<![a-z0-9])@[a-z0-9]/i);
            log.push(commit.message);
          }
          expect(log.join("\n")).not.toMatch(UNSAFE_IN_A_LOG);
        }),
      ),
      { examples: [[HOSTILE]], numRuns: 200 },
    ));

  test("lock-action's record is read right whatever its message, even one that spells out a record", () =>
    fc.assert(
      fc.property(anyText, (message) => {
        expect(decode(lockActionMessage("lock", { message })).state.holders).toMatchObject([{ message }]);
      }),
      { examples: [[`x\n${lockActionMessage("unlock")}`]] },
    ));

  test("a record with any one value changed gives an answer or a LockError, never a crash", async () => {
    const kinds = {
      lock__k: [
        (options) => createLocks(options).acquire("k", { ttl: "1h" }),
        (options) => createLocks(options).check("k"),
        (options) => createLocks(options).audit("k"),
      ],
      queue__k: [
        (options) => createJobQueue("k", options).createJob("x"),
        (options) => createJobQueue("k", options).startJob(),
        (options) => createJobQueue("k", options).list(),
      ],
      sequence__k: [
        (options) => createSequence("k", options).init(["a"]),
        (options) => createSequence("k", options).continue("a"),
      ],
      deploy__locks: [
        (options) => createDeployLocks(options).lock("a"),
        (options) => createDeployLocks(options).details("a"),
      ],
    };
    const placesIn = (value) =>
      value && typeof value === "object"
        ? Object.keys(value).flatMap((name) => [[value, name], ...placesIn(value[name])])
        : [];
    const odd = fc.oneof(
      fc.jsonValue({ maxDepth: 1 }),
      fc.constantFrom(undefined, -1, 1e308, 0.5, 2 ** 53 - 1, 8.64e15, "", []),
    );
    const property = fc.asyncProperty(
      fc.constantFrom(...Object.keys(kinds)),
      fc.nat(),
      odd,
      async (branch, place, value) => {
        const options = { store: memoryStore(), logger: {}, environments: ["a"] };
        await kinds[branch][0](options);
        const head = await options.store.read(branch);
        const record = jsonOf(head);
        const [parent, name] = placesIn(record)[place % placesIn(record).length];
        parent[name] = value;
        await options.store.append(branch, head, `edit\n${JSON.stringify(record)}`, {});
        for (const use of kinds[branch]) await use(options).catch((error) => expect(error).toBeInstanceOf(LockError));
      },
    );
    await fc.assert(property, { numRuns: 2000 });
  });

  test("text that is no record is corrupt, not free", () =>
    fc.assert(fc.property(anyText, (text) => text.includes("state") || decode(text).kind === "corrupt")));
});

describe("comments", () => {
  const parse = (text: string, options = {}) =>
    parseLockCommand(text, { environments: ["production", "eu-dev"], ...options });

  test.each([
    [".lock", { action: "lock", environment: "production", global: false }],
    [" .lock\u00a0eu-dev \r\n", { action: "lock", environment: "eu-dev", global: false }],
    [".lock --global --reason fire 🔥\r\nin db", { action: "lock", global: true, reason: "fire 🔥\nin db" }],
    [
      ".lock eu-dev --reason=try -d --global --reason x",
      { action: "lock", environment: "eu-dev", global: false, reason: "try -d --global --reason x" },
    ],
    [".lock --reason", { action: "lock", environment: "production", global: false }],
    [".lock --info eu-dev", { action: "details", environment: "eu-dev", global: false }],
    [".wcid --global", { action: "details", global: true }],
    [".unlock eu-dev", { action: "unlock", environment: "eu-dev", global: false }],
    [".Lock EU-Dev", { action: "lock", environment: "eu-dev", global: false }],
    [".UNLOCK\u202f—Global", { action: "unlock", global: true }],
    [
      ".Lock\u00a0–Reason It’s down — again",
      { action: "lock", environment: "production", global: false, reason: "It’s down — again" },
    ],
    [".lock --reason the site is down --global", { action: "lock", global: true, reason: "the site is down" }],
    [".unlock —reason it is up\r\n—global ", { action: "unlock", global: true, reason: "it is up" }],
    [".lock --reason --global", { action: "lock", global: true }],
    [".lock --reason not--global", { action: "lock", environment: "production", global: false, reason: "not--global" }],
    [".lock eu-dev --ttl 2h", { action: "lock", environment: "eu-dev", global: false, ttl: 7_200_000 }],
    [".lock —TTL=1h 30 min eu-dev", { action: "lock", environment: "eu-dev", global: false, ttl: 5_400_000 }],
    [".lock --reason down --ttl 2 hours --global", { action: "lock", global: true, reason: "down", ttl: 7_200_000 }],
    [".lock --reason down --global --ttl=2h", { action: "lock", global: true, reason: "down", ttl: 7_200_000 }],
    [
      ".lock --reason try --ttl 2h on it",
      { action: "lock", environment: "production", global: false, reason: "try --ttl 2h on it" },
    ],
    [".locksmith", undefined],
    ["please .lock", undefined],
  ])("%j", (text, command) => expect(parse(text)).toEqual(command));

  test.each([
    ".lock prod",
    ".lock eu-dev production",
    ".lock --globl",
    ".lock —raeson x",
    ".lock eu-dev --reason down --global",
    ".unlock eu-dev --reason was never --global",
    ".lock --ttl",
    ".lock --ttl 0",
    ".lock --ttl 2 eu-dev",
    ".lock --reason down --ttl 2",
    ".lock --ttl 1h --ttl 2h",
    ".lock --info --ttl 2h",
    ".unlock --ttl 2h",
    ".unlock --info",
    ".unlock eu-dev --global",
  ])("%j is refused, not guessed at", (text) => failure(() => parse(text), "INVALID_INPUT"));

  test("an environment's exact name wins, and a spelling that fits two is refused", async () => {
    const environments = ["QA", "qa", "EU west"];
    expect(
      [".Lock QA", ".Lock qa", ".lock eu\u00a0West"].map((text) => parse(text, { environments }).environment),
    ).toEqual(environments);
    expect((await failure(() => parse(".lock Qa", { environments }), "INVALID_INPUT")).message).toContain("QA or qa");
  });

  test("no flag inside a reason changes the command, and noise is a command, nothing or a LockError", () =>
    fc.assert(
      fc.property(
        fc.oneof(
          anyText,
          madeOf(" ", "\n", "--global", "--reason", "--ttl", "2h", "—", "-d", ".lock", ".unlock", "eu-dev"),
        ),
        (text) => {
          expect(parse(`.lock eu-dev --reason ${text}, too`)).toMatchObject({
            action: "lock",
            environment: "eu-dev",
            global: false,
          });
          try {
            expect([undefined, "production", "eu-dev"]).toContain(parse(text)?.environment);
          } catch (error) {
            expect(error).toBeInstanceOf(LockError);
          }
        },
      ),
    ));
});
