// Who passes a lock or a freeze, how each ends, and environments that match a pattern.
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { createDeployLocks, parseLockCommand } from "../../src/index.js";
import { endRun, failure, watch } from "../helpers/common.js";
import { inWorld } from "../helpers/in-process.js";
import { sleep } from "../helpers/virtual-clock.js";

const HOUR = 3_600_000;
const environments = ["staging", "production", "staging-pr-*"];
const nothing = () => undefined;
const scene = (body) =>
  inWorld((world) => {
    const as = (actor: string, settings = {}) => {
      const options = world.connection({ actor, environments, ...settings });
      return Object.assign(createDeployLocks(options), { end: options.end });
    };
    const warnings = () => world.log.splice(0).filter((line) => line.startsWith("warning"));
    const say = (body: string, { login = "ada", number = 7, ...settings } = {}) => {
      world.repo.permissions.set(login, "write");
      return as("bot", settings).handleComment({
        issue: { number, pull_request: {} },
        comment: { body, user: { login } },
      });
    };
    return body(as, { ...world, warnings, say });
  });
const refusal = async (call, code = "LOCK_HELD") => (await failure(call, code)).message;
const inRun = (runId: number) => ({ context: { runId } });

describe("freezes", () => {
  test(
    "an owner who deploys or locks under its own freeze is warned",
    scene(async (as, { warnings }) => {
      await as("ada").withDeployment("staging", nothing);
      await as("ada").freeze({ reason: "database is down" });
      expect(warnings()).toEqual([]);
      await as("ada").withDeployment("staging", nothing);
      expect(warnings()).toEqual([expect.stringMatching(/passes the freeze, because ada owns both.*database is down/)]);
      await as("ada").lock("staging");
      expect(warnings()).toEqual([expect.stringContaining('This lock on "staging" passes the freeze')]);
    }),
  );

  test(
    "labelled freezes admit nobody, stand side by side, and are lifted one by one",
    scene(async (as, { warnings }) => {
      await as("ada").freeze({ label: "incident" });
      await as("bob").freeze();
      await as("cy").freeze({ label: "weekend" });
      await as("dee").freeze({ label: "incident", reason: "still down" });
      expect((await as("x").details()).freezes).toMatchObject([
        { label: "incident", owner: "", reason: "still down" },
        { owner: "bob" },
        { label: "weekend" },
      ]);
      expect(await as("x").unfreeze()).toBe(true);
      expect(warnings()).toEqual([expect.stringMatching(/still stands.*"weekend".*"incident"/)]);
      expect([await as("x").unfreeze(), await as("x").unfreeze({ label: "incidnet" })]).toEqual([false, false]);
      expect(await as("x").unfreeze({ label: "weekend" })).toBe(true);
      for (const owner of [undefined, "dee", "incident", "the incident freeze "]) {
        expect(await refusal(as("ada").withDeployment("staging", { owner }, nothing))).toContain(
          'for "incident" by dee',
        );
        await refusal(as("ada").lock("staging", { owner }));
      }
      await as("x").unfreeze({ label: "incident" });
      await as("ada").withDeployment("staging", nothing);
    }),
  );

  test(
    "a labelled freeze waits for its author's own deployment too",
    scene(async (as) => {
      const deployment = watch(as("ada").withDeployment("staging", () => sleep(60_000)));
      await sleep(5000);
      expect((await as("ada").freeze()).running).toEqual([]);
      expect((await as("ada").freeze({ label: "incident" })).running).toMatchObject([{ environment: "staging" }]);
      await as("ada").freeze({ label: "incident", wait: "5m" });
      expect((await as("x").details("staging")).deployment).toBeUndefined();
      await deployment;
    }),
  );

  test(
    "an override passes every freeze and nothing else, and the log and the audit say who and why",
    scene(async (as, { warnings, client, repo }) => {
      const override = "fixes the outage";
      await as("cy").lock("staging");
      await as("ops").freeze();
      await as("ops").freeze({ label: "incident" });
      for (const empty of ["", " \n", "false", "No", "0", "off"])
        await refusal(as("bob").withDeployment("production", { override: empty }, nothing));
      for (const yes of ["true", "Yes", "1", "on"])
        await refusal(as("bob").withDeployment("production", { override: yes }, nothing), "INVALID_INPUT");
      expect(await refusal(as("bob").withDeployment("staging", { override }, nothing))).toMatch(/^"staging" is locked/);
      const ordered = as("bob", { order: ["staging", "production"] });
      await as("bob").withDeployment("production", { override, reason: "v2" }, async () => {
        await refusal(as("bob").withDeployment("production", { override }, nothing));
      });
      expect(warnings()).toEqual(Array(2).fill(expect.stringMatching(/bob overrides the freeze.*fixes the outage/)));
      await refusal(as("bob").withDeployment("production", nothing));

      const { holds } = await client().audit(undefined, { all: true });
      expect(holds.filter(({ kind }) => kind !== "environment")).toMatchObject([
        { kind: "freeze", owner: "ops", coversAll: true },
        { kind: "freeze", item: "incident", actor: "ops", coversAll: true },
        { actor: "bob", message: 'Overrode the freeze and the "incident" freeze: fixes the outage (v2)' },
      ]);
      const listed = await client().list({ all: true });
      expect(listed.filter(({ kind }) => kind === "freeze").map(({ item }) => item)).toEqual([undefined, "incident"]);

      await refusal(ordered.withDeployment("production", { override, sha: "a".repeat(40) }, nothing), "OUT_OF_ORDER");
      const file = { created_by: "lee", created_at: "2026-01-01T00:00:00.000Z", sticky: false };
      repo.files.set("global-branch-deploy-lock:lock.json", JSON.stringify(file));
      await refusal(as("bob", { branchDeploy: true }).withDeployment("production", { override }, nothing));
    }),
  );

  test(
    "overrides take their turns ahead of those whom the freeze shuts out",
    scene(async (as) => {
      const order = [];
      const deploy = (name: string, override?: string) =>
        as(name).withDeployment("staging", { override, wait: "1h" }, () => (order.push(name), sleep(60_000)));
      await as("ops").freeze({ label: "incident", ttl: "20m" });
      const all = [];
      for (const [name, override] of [["ada"], ["bob", "fix"], ["cy", "fix"], ["dee", "fix"]]) {
        all.push(deploy(name, override));
        await sleep(10_000);
      }
      await Promise.all(all);
      expect(order).toEqual(["bob", "cy", "dee", "ada"]);
    }),
  );
});

describe("ends", () => {
  test(
    "until ends a lock or a freeze at that date, and a date that has passed changes nothing",
    scene(async (as, { clock }) => {
      const until = new Date(clock.now + 2 * HOUR);
      expect((await as("ada").lock("staging", { until })).expiresAt).toEqual(until);
      expect((await as("ada").freeze({ until: until.toISOString() })).freeze.expiresAt).toEqual(until);
      expect(await refusal(as("ada").freeze({ until: "2001-01-01" }), "INVALID_INPUT")).toContain("has passed");
      await sleep(1.9 * HOUR);
      expect(await refusal(as("bob").withDeployment("staging", nothing))).toMatch(/locked until.*frozen until/);
      await refusal(as("bob").lock("staging", { until: new Date(until - 60_000), wait: "1h" }), "INVALID_INPUT");
      await sleep(0.2 * HOUR);
      await as("bob").withDeployment("staging", nothing);
    }),
  );

  test.each([
    { until: "friday" },
    { until: "2030-02-30" },
    { until: "2030-01-07T25:00" },
    { until: "2999-01-01" },
    { until: new Date(NaN) },
    { until: "2030-01-07", ttl: "1h" },
    { label: "" },
    { label: "two words" },
    { label: "incident," },
    { label: "incident", owner: "ada" },
  ])("a freeze with %j is refused", (options) =>
    scene(async (as) => {
      await refusal(as("ada").freeze(options), "INVALID_INPUT");
      expect((await as("ada").details()).locked).toBe(false);
    })(),
  );

  test(
    "repeating with an earlier end warns, and with the same or a later end does not",
    scene(async (as, { warnings }) => {
      for (const take of [(options) => as("ada").lock("staging", options), (options) => as("ada").freeze(options)]) {
        for (const ttl of ["2h", "2h", "3h", undefined]) await take({ ttl });
        expect(warnings()).toEqual([]);
        for (const ttl of ["2h", "1h"]) await take({ ttl });
        expect(warnings()).toEqual([
          expect.stringMatching(/short. It had no end/),
          expect.stringMatching(/short. It was to last until/),
        ]);
      }
    }),
  );

  test(
    "unlock with an owner frees only that owner's holds",
    scene(async (as) => {
      await as("ada").lock("staging");
      await as("ada").withDeployment("staging", async () =>
        expect(await as("bob").unlock("staging", { owner: "bob", force: true })).toBe(false),
      );
      await refusal(as("bob").unlock("staging", { owner: "" }), "INVALID_INPUT");
      expect(await as("bob").unlock("staging", { owner: "ada" })).toBe(true);
    }),
  );
});

describe("a run's lock", () => {
  test(
    "outlasts the pull request that owns it",
    scene(async (as) => {
      await as("ada", inRun(5)).lock("staging", { heldUntil: "run", owner: "pr:12" });
      expect(await as("x").releasePullRequest(12)).toEqual([]);
    }),
  );

  test(
    "is taken in order of arrival, among one person's runs and deployments",
    scene(async (as, { repo }) => {
      const [order, all] = [[], []];
      const deploy = (deploys, name) =>
        deploys.withDeployment("staging", { wait: "1h" }, () => (order.push(name), sleep(60_000)));
      const holdRun = async (runId: number) => {
        const run = as("ada", inRun(runId));
        await run.lock("staging", { heldUntil: "run", wait: "1h" });
        for (const job of "ab") await deploy(run, `${runId}${job}`);
        endRun(repo, runId);
      };
      for (const runId of [1, 2, 3, 4]) {
        all.push(runId % 2 ? deploy(as("ada", inRun(runId)), `${runId}`) : holdRun(runId));
        await sleep(10_000);
      }
      await Promise.all(all);
      expect(order).toEqual(["1", "2a", "2b", "3", "4a", "4b"]);
    }),
  );

  test(
    "admits that run's deployments one at a time, keeps the same person's other run out, and ends with the run",
    scene(async (as, { repo }) => {
      const first = as("ada", { context: { runId: 5, pullRequest: 7 } });
      expect(await first.lock("staging", { heldUntil: "run" })).toMatchObject({ owner: "ada", heldUntil: "run" });
      const later = as("ada", inRun(5));
      first.end();
      expect(await as("x").releasePullRequest(7)).toEqual([]);
      const waiter = watch(as("ada", inRun(6)).withDeployment("staging", { wait: "1h" }, nothing));
      await sleep(10_000);
      await later.withDeployment("staging", () => refusal(later.withDeployment("staging", nothing)));
      for (const heldUntil of [undefined, "run"])
        expect(await refusal(as("ada").lock("staging", { heldUntil }))).toContain("for one run by ada");
      await refusal(as("ada", { context: { runId: 5, repository: "acme/other" } }).withDeployment("staging", nothing));
      expect(waiter.isSettled).toBe(false);
      endRun(repo, 5);
      await waiter;
    }),
  );

  test(
    "waits for the same person's deployment in another run, and leaves that person's own lock standing",
    scene(async (as, { repo }) => {
      const run = as("ada", inRun(5));
      await as("ada").lock("staging", { reason: "mine" });
      await as("ada").withDeployment("staging", () => refusal(run.lock("staging", { heldUntil: "run" })));
      await run.lock("staging", { heldUntil: "run" });
      expect((await as("x").details("staging")).lock.heldUntil).toBe("run");
      await refusal(as("ada").withDeployment("staging", nothing));
      endRun(repo, 5);
      await as("ada").withDeployment("staging", nothing);
      expect(await refusal(as("bob").withDeployment("staging", nothing))).toContain("mine");
    }),
  );
});

test(
  "a pattern allows an environment for each pull request, whose deployment is recorded with its URL",
  scene(async (as, { repo, warnings }) => {
    const options = { sha: "a".repeat(40), record: true, environmentUrl: "https://pr-12.example.com" };
    await as("ada").withDeployment("staging-pr-12", options, () => as("bob").withDeployment("staging-pr-13", nothing));
    expect(repo.deployments).toMatchObject([{ environment: "staging-pr-12" }]);
    expect(JSON.stringify(repo.deployments[0].statuses)).toContain(options.environmentUrl);
    for (const name of ["staging-pr-", "staging-pr-1 2", "my-staging-pr-1", `staging-pr-${"1".repeat(200)}`])
      await refusal(as("ada").lock(name), "INVALID_INPUT");
    await refusal(as("ada", { environments: ["a.*"] }).lock("abc"), "INVALID_INPUT");
    await refusal(
      as("ada").withDeployment("staging", { ...options, environmentUrl: "pr-12:80" }, nothing),
      "INVALID_INPUT",
    );
    await as("ada").withDeployment("staging", { ...options, record: false }, nothing);
    await as("ada").lock("staging-pr-*");
    expect(warnings()).toEqual([expect.stringContaining("is ignored"), expect.stringContaining("taken as one name")]);
  }),
);

test(
  "an order with a pattern is refused with the cause, and a name with a star still works",
  scene(async (as) => {
    const deploys = as("ada", { order: ["staging-pr-*", "production"] });
    const deploy = (name: string) => deploys.withDeployment(name, { sha: "a".repeat(40), record: true }, nothing);
    await as("bob").lock("staging-pr-1");
    expect(await refusal(deploy("staging-pr-1"), "INVALID_INPUT")).toContain("not patterns");
    expect(await refusal(deploy("production"), "OUT_OF_ORDER")).toContain("not patterns");
    await deploy("staging-pr-*");
    await deploy("production");
  }),
);

describe("comments", () => {
  const staging = { action: "lock", environment: "staging", global: false };
  const freeze = { action: "lock", global: true };

  test.each([
    [".lock staging\r\n\r\nI need it for the demo - thanks", staging],
    [".lock staging\nDo not use --global, or --reason x", staging],
    [".lock\nstaging", staging],
    [".lock staging\n--ttl 1s\nthanks", { ...staging, ttl: 1000 }],
    [".lock staging --reason one\ntwo", { ...staging, reason: "one\ntwo" }],
    [".lock --reason one --global\ntwo", { ...freeze, reason: "one\ntwo" }],
    [".lock Staging-PR-12\nplease", { ...staging, environment: "staging-pr-12" }],
    [".lock --until 2030-01-07 staging", { ...staging, until: new Date("2030-01-08T00:00Z") }],
    [".lock staging --until=2030-01-07T08:00", { ...staging, until: new Date("2030-01-07T08:00Z") }],
    [
      ".lock --reason down --until 2030-01-07 08:00 +01:00 --global --label incident",
      { ...freeze, reason: "down", label: "incident", until: new Date("2030-01-07T07:00Z") },
    ],
    [".unlock --global --label incident", { action: "unlock", global: true, label: "incident" }],
    [".lock --global --label incident,", { ...freeze, label: "incident" }],
    [".lock --global\nThe production database is down", freeze],
    [".unlock\nthanks", { action: "unlock", environment: "production", global: false }],
    [".unlock --global --label incident\nstaging is fine", { action: "unlock", global: true, label: "incident" }],
    ...[
      "demo --until friday",
      "testing the new --label option",
      "demo\nI am testing --label foo",
      "not --global\nthanks",
    ].map((reason) => [`.lock staging --reason ${reason}`, { ...staging, reason }]),
    [".lock staging --ttl 1s --reason x --until 2030-01-07", { ...staging, ttl: 1000, reason: "x --until 2030-01-07" }],
  ])("%j is understood", (text, command) => expect(parseLockCommand(text, { environments })).toEqual(command));

  test.each([
    [".lock staging-pr-12 please", "no known environment"],
    [".lock staging --until friday", "--until needs a date"],
    [".lock staging --label incident", "needs --global"],
    [".unlock --label --global", "--label needs one word"],
    [".unlock staging --until 2030-01-07", "no flag"],
    ...[
      ".unlock\nstaging\nthanks",
      ".unlock\n\nstaging is free again",
      ".unlock\nI am done with `Staging-PR-12`.",
      ".lock\nstaging please",
      ".lock\nhello\n--global",
      ".unlock --global\nincident",
      ".unlock --global\n—label weekend\nthanks",
      ".lock --global\n—label incident\nsorry",
    ].map((text) => [text, "unclear"]),
  ])("%j is refused", (text, why) => expect(() => parseLockCommand(text, { environments })).toThrow(why));

  test(
    "the reply says that a flag was read as part of the reason",
    scene(async (_, { say }) => {
      const { reply } = await say(".lock --global --reason db down --label incident thanks");
      expect(reply).toMatch(/label" was read as part of the reason. This command was for the plain freeze/);
    }),
  );

  test(
    "a capital M in --ttl is minutes, and the reply warns of it",
    scene(async (_, { say }) => {
      const warned = [];
      for (const ttl of ["--ttl 5M", "—ttl=5 M", "--ttl 5m --reason 5M rows"]) {
        const { command, reply } = await say(`.lock staging ${ttl}`);
        expect(command.ttl).toBe(300_000);
        warned.push(reply.includes("has a capital M, which means minutes"));
      }
      expect(warned).toEqual([true, true, false]);
    }),
  );

  test(
    "only the commenter's own re-run repeats a change",
    scene(async (as, { say }) => {
      onTestFinished(() => void vi.unstubAllEnvs());
      vi.stubEnv("GITHUB_TRIGGERING_ACTOR", "bob");
      const rerun = { context: { runId: 5, runAttempt: 2 } };
      await as("ada").freeze();
      for (const body of [".unlock --global", ".lock staging"])
        expect(await say(body, rerun)).toMatchObject({ ok: false, reply: expect.stringContaining("bob started") });
      expect((await say(".wcid", rerun)).reply).toContain("is frozen");
      expect((await say(".unlock --global", { ...rerun, login: "Bob" })).reply).toContain("Unlocked.");
    }),
  );

  test(
    "a lock moves to the pull request that repeats it, and the reply names the first",
    scene(async (as, { say }) => {
      for (let times = 2; times--;) expect((await say(".lock staging")).reply).not.toContain("moved");
      expect((await say(".lock staging --ttl 1h", { number: 8 })).reply).toMatch(
        /moved here from #7\.[^]*cut the lock/,
      );
      expect([await as("x").releasePullRequest(7), await as("x").releasePullRequest(8)]).toEqual([[], ["staging"]]);
    }),
  );

  test(
    "a reply names its project, and gives the comment that lifts a labelled freeze",
    scene(async (_, { say, clock }) => {
      const until = new Date(clock.now + HOUR).toISOString().slice(0, 19);
      const { reply } = await say(`.lock --global --label incident --until ${until}`, { name: "shop" });
      expect(reply).toMatch(/^Project \*\*shop\*\*\n\nLocked[^]*frozen for "incident" by ada/);
      expect(reply).toContain(`until ${until}Z`);
      expect((await say(".lock nowhere", { name: "shop" })).reply).toMatch(/^Project \*\*shop/);
      expect((await say(".unlock --global", { name: "shop" })).reply).toContain("Nothing was unlocked.");
      expect((await say(/`(.*)`/.exec(reply)[1], { name: "shop" })).reply).toContain("Deployments are not frozen.");
    }),
  );
});
