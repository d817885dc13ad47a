import { expect, test } from "vitest";
import { createDeployLocks, createDeployments } from "../../src/index.js";
import { contractProblems } from "../helpers/contract.js";
import { failure, HOSTILE, room, watch } from "../helpers/common.js";
import { inWorld } from "../helpers/in-process.js";
import { jsonOf, TREE_WITH_FILES } from "../helpers/repository.js";
import { sleep } from "../helpers/virtual-clock.js";

const environments = ["staging", "production"];
const scene = (body) =>
  inWorld(async (world) => {
    const as = (actor: string, settings = {}) => {
      const options = world.connection({ actor, environments, ...settings });
      return Object.assign(createDeployLocks(options), { end: options.end });
    };
    await body(as, world);
    expect(
      world.github.requests
        .filter(({ route }) => !route.startsWith("/commits"))
        .slice(0, 40)
        .flatMap(contractProblems),
    ).toEqual([]);
  });
const nothing = () => undefined;

test(
  "a sticky lock's owner deploys again and again, never twice at once, and nobody else does",
  scene(async (as, { repo }) => {
    await as("ada").lock("staging", { reason: "load test" });
    expect((await failure(as("bob").lock("staging"), "LOCK_HELD")).message).toContain("load test");
    await failure(as("bob").withDeployment("staging", nothing), "LOCK_HELD");
    await as("bob").withDeployment("production", nothing);
    const inside = room();
    await Promise.all([1, 2, 3].map(() => as("ada").withDeployment("staging", { wait: "5m" }, () => inside.visit())));
    expect([inside.most, inside.order.length]).toEqual([1, 3]);
    await as("ada").lock("staging");
    expect(await as("bob").details("staging")).toMatchObject({
      locked: true,
      lock: { owner: "ada", reason: "load test", sticky: true },
    });
    expect(await as("bob").unlock("staging", { message: "mine now" })).toBe(true);
    expect(jsonOf(repo.heads.get("deploy__locks")).branch_lock_deploy).toMatchObject({
      event: "unlock",
      by: { actor: "bob", message: "mine now" },
    });
    expect([await as("bob").unlock("staging"), await as("bob").details("staging")]).toEqual([
      false,
      { environment: "staging", locked: false },
    ]);
    expect((await failure(as("ada").lock("prod"), "INVALID_INPUT")).message).toContain("staging, production");
  }),
);

test(
  "a lock taken during one's own deployment stays, and only force ends a running deployment's hold",
  scene(async (as) => {
    await as("ada").withDeployment("staging", () => as("ada").lock("staging"));
    const unlockTwice = async () => {
      await as("bob").unlock("staging");
      expect(await as("bob").details("staging")).toMatchObject({ deployment: { owner: "ada" } });
      await as("bob").unlock("staging", { force: true });
    };
    expect((await as("bob").details("staging")).lock).toBeDefined();
    await failure(as("ada").withDeployment("staging", unlockTwice), "LOCK_LOST");
  }),
);

test(
  "a dead job's deployment blocks nobody",
  scene(async (as) => {
    const dead = as("ada");
    void dead.withDeployment("staging", () => new Promise(nothing));
    await sleep(2000);
    await failure(as("bob").withDeployment("staging", nothing), "LOCK_HELD");
    dead.end();
    await as("bob").withDeployment("staging", nothing);
  }),
);

test(
  "once freeze has returned no other owner is admitted though reads lag, and it reports and awaits those running",
  scene(async (as, { github }) => {
    const running = watch(as("ada").withDeployment("staging", () => sleep(60_000)));
    await sleep(10_000);
    github.lagMs = 5000;
    expect((await as("ops").freeze({ reason: "incident" })).running).toMatchObject([
      { environment: "staging", owner: "ada" },
    ]);
    await failure(as("bob").withDeployment("production", nothing), "LOCK_HELD");
    await failure(as("bob").freeze(), "LOCK_HELD");
    await as("ops").withDeployment("production", nothing);
    await failure(as("ops").freeze({ wait: "10s" }), "LOCK_TIMEOUT");
    expect(await as("ops").freeze({ wait: "5m" })).toMatchObject({ running: [], freeze: { reason: "incident" } });
    expect(running.isSettled).toBe(true);
    expect(await as("bob").unfreeze()).toBe(true);
    await as("bob").withDeployment("production", { wait: "1m" }, nothing);
  }),
);

test(
  "a closed pull request frees its own locks and no others",
  scene(async (as) => {
    const all = { environments: ["a", "b", "c", "d"] };
    await as("ada", { ...all, context: { pullRequest: 1 } }).lock("a");
    await as("ada", { ...all, context: { pullRequest: 12 } }).lock("b");
    await as("ada", all).lock("c", { owner: "pr:1" });
    await as("ada", { ...all, context: { pullRequest: 1, repository: "acme/other" } }).lock("d");
    await as("ada", all).lock("a", { reason: "again, from no pull request" });
    await as("ada", { ...all, context: { pullRequest: 1 } }).freeze();
    expect((await as("bot").releasePullRequest(1)).sort()).toEqual(["a", "c"]);
    expect((await as("bot", all).details()).locked).toBe(true);
  }),
);

test(
  "comments are obeyed only from those who may write, and are answered in plain text",
  scene(async (as, { repo, github }) => {
    for (const [login, level] of Object.entries({ ada: "write", bob: "admin", eve: "read" }))
      repo.permissions.set(login, level);
    const event = (login: string, body: string) => ({
      action: "created",
      issue: { number: 7, pull_request: {} },
      comment: { body, user: { login } },
    });
    const say = (login: string, body: string, settings?) => as("bot", settings).handleComment(event(login, body));

    const ignored = [
      event("ada", "looks good"),
      { ...event("ada", ".lock"), action: "edited" },
      { ...event("ada", ".lock"), issue: { number: 7 } },
      {},
    ];
    for (const each of ignored) expect(await as("bot").handleComment(each)).toBeUndefined();
    expect(github.requests).toEqual([]);
    for (const login of ["eve", "stranger"])
      expect(await say(login, ".lock nowhere")).toMatchObject({
        ok: false,
        reply: expect.stringContaining("needs write"),
      });
    expect(github.requests.map(({ route }) => route).slice(0, 2)).toEqual([
      "/collaborators/{username}/permission",
      "/issues/{issue_number}/comments",
    ]);

    expect((await say("ada", `.lock staging --reason not --global ${HOSTILE}`)).ok).toBe(true);
    expect(await as("x").details("staging")).toMatchObject({
      lock: { owner: "ada", pullRequest: 7, reason: expect.stringMatching(/^not --global/) },
    });
    expect(await say("bob", ".lock staging")).toMatchObject({
      ok: false,
      reply: expect.stringContaining("locked by ada"),
    });
    expect((await say("bob", ".wcid staging")).reply).toContain("**staging** is locked by ada");
    expect((await say("bob", ".lock qa")).reply).toContain("staging, production");
    expect((await say("bob", "/hold --global", { commands: { lock: "/hold" } })).reply).toContain("frozen by bob");
    await say("ada", ".unlock --global");
    expect((await say("bob", ".unlock staging")).reply).toBe("Unlocked.\n\n**staging** is free.");
    expect((await say("bob", ".lock staging --ttl 1s")).reply).toMatch(/^\\?--ttl must be [^(]*at least 5s/);
    expect(repo.comments).toHaveLength(10);
    for (const { body } of repo.comments) expect(body).not.toMatch(/@octocat|(?<!\\)<img|#12|\]\(http:/);
  }),
);

test(
  "branch-deploy's locks are honoured if asked, and never written",
  scene(async (as, { repo }) => {
    const honouring = (actor: string) => as(actor, { branchDeploy: true });
    const file = { reason: "old", created_by: "lee", created_at: "2026-01-01T00:00:00.000Z", sticky: true };
    repo.files.set("staging-branch-deploy-lock:lock.json", JSON.stringify(file));
    await as("ada").withDeployment("staging", nothing);
    expect((await failure(honouring("ada").withDeployment("staging", nothing), "LOCK_HELD")).message).toContain(
      "in branch-deploy by lee",
    );
    await honouring("lee").withDeployment("staging", nothing);
    await honouring("ada").withDeployment("production", nothing);
    expect(await honouring("ada").unlock("staging")).toBe(false);
    expect((await honouring("ada").details("staging")).lock).toMatchObject({ source: "branch-deploy", reason: "old" });
    repo.move("global-branch-deploy-lock", repo.commit("lock", undefined, TREE_WITH_FILES));
    await failure(honouring("lee").withDeployment("production", nothing), "LOCK_HELD");
  }),
);

test(
  "the order is enforced while the environment is held",
  scene(async (as, { connection, github, repo }) => {
    const [deploys, sha] = [as("ada", { order: environments }), "a".repeat(40)];
    await failure(deploys.withDeployment("production", nothing), "INVALID_INPUT");
    const wasHeld = [];
    github.fault = ({ body }) =>
      void (
        body?.query?.includes("deployments(") &&
        wasHeld.push(repo.heads.get("deploy__locks").message.startsWith("deploy by"))
      );
    expect((await failure(deploys.withDeployment("production", { sha }, nothing), "OUT_OF_ORDER")).message).toContain(
      "not active in staging",
    );
    await deploys.withDeployment("production", { rollback: true }, nothing);
    await createDeployments(connection()).record({ environment: "staging", sha });
    await deploys.withDeployment("production", { sha }, nothing);
    expect(wasHeld).toEqual([true, true]);
    await failure(as("ada", { order: ["staging"] }).withDeployment("production", { sha }, nothing), "INVALID_INPUT");
  }),
);

test(
  "a lock or a freeze with a ttl lapses, and locking again replaces the ttl",
  scene(async (as, { clock }) => {
    const HOUR = 3_600_000;
    const { expiresAt } = await as("ada").lock("staging", { ttl: "2h" });
    expect(Math.round((expiresAt - clock.now) / HOUR)).toBe(2);
    await sleep(1.5 * HOUR);
    expect((await failure(as("bob").lock("staging"), "LOCK_HELD")).message).toMatch(/locked until 20\S+ by ada/);
    await as("ada").lock("staging", { ttl: "1h" });
    await sleep(0.9 * HOUR);
    expect((await as("bob").details("staging")).lock.expiresAt > expiresAt).toBe(true);
    await sleep(0.2 * HOUR);
    await as("bob").lock("staging", { ttl: "1h" });
    expect((await as("bob").lock("staging")).expiresAt).toBeUndefined();
    await as("ops").freeze({ ttl: "1h" });
    await failure(as("ada").withDeployment("production", nothing), "LOCK_HELD");
    await as("ada").withDeployment("production", { wait: "2h" }, nothing);
    await sleep(5 * HOUR);
    expect(await as("ada").details("staging")).toEqual({
      environment: "staging",
      locked: true,
      lock: expect.objectContaining({ owner: "bob" }),
    });

    const running = as("ada").withDeployment("production", () => sleep(120_000));
    await sleep(5000);
    await failure(as("ops").freeze({ ttl: "30s", wait: "10m" }), "LOCK_LOST");
    await running;
  }),
);

test(
  "a reply says what stands, until when and what ends it, with a link that works",
  scene(async (as, { repo }) => {
    for (const login of ["ada", "bob"]) repo.permissions.set(login, "write");
    const say = async (login: string, body: string) =>
      (
        await as("bot", { branchDeploy: true }).handleComment({
          issue: { number: 7, pull_request: {} },
          comment: { body, user: { login } },
        })
      ).reply;
    const lock = String.raw`\*\*staging\*\* is locked by ada since \S+, until \S+ \(\[details\]\(https://[!-~]+\)\)\.\nTo remove it, comment \`\.unlock staging\`\.$`;
    expect(await say("ada", ".lock staging --ttl 2h")).toMatch(new RegExp(`^Locked.\n\n${lock}`));
    expect(await say("bob", ".lock staging")).toMatch(new RegExp(`^Not locked.\n\n${lock}`));
    expect(await say("bob", ".lock --global --ttl 1h")).toMatch(/frozen by bob .*, until .*\n.*`.unlock --global`/);
    await sleep(3 * 3_600_000);
    expect(await say("bob", ".unlock staging")).toBe("There was no such lock.\n\n**staging** is free.");

    await as("ada").withDeployment("staging", async () =>
      expect(await say("bob", ".unlock staging")).toMatch(
        /^Nothing was unlocked.\n\n.*being deployed.*\n.*does not end it/,
      ),
    );

    repo.files.set("staging-branch-deploy-lock:lock.json", "{");
    const { message } = await failure(as("ada", { branchDeploy: true }).lock("staging"), "LOCK_HELD");
    for (const text of [message, await say("bob", ".wcid staging"), await say("bob", ".lock staging")]) {
      expect(text).toContain("is locked in branch-deploy, where staging-branch-deploy-lock has no valid lock.json");
      expect(text).not.toContain("1970");
    }
  }),
);

test(
  "with record, each deployment's end is recorded in the project before the release, and only a covered one succeeds",
  scene(async (as, { github, repo }) => {
    const locks = github.add("acme/locks");
    const elsewhere = { repository: "acme/locks", order: environments };
    const [deploys, options] = [as("ada", elsewhere), { sha: "a".repeat(40), record: true }];
    await failure(deploys.withDeployment("staging", { record: true }, nothing), "INVALID_INPUT");
    const wasHeld = [];
    github.fault = ({ route }) =>
      void (
        route.endsWith("/statuses") && wasHeld.push(locks.heads.get("deploy__locks").message.startsWith("deploy by"))
      );
    await expect(deploys.withDeployment("staging", options, () => Promise.reject(new Error("no")))).rejects.toThrow(
      "no",
    );
    const forceOut = () => as("bob", elsewhere).unlock("staging", { force: true });
    await failure(deploys.withDeployment("staging", options, forceOut), "LOCK_LOST");
    await failure(deploys.withDeployment("production", options, nothing), "OUT_OF_ORDER");
    expect(await deploys.withDeployment("staging", options, () => 7)).toBe(7);
    await deploys.withDeployment("production", options, nothing);
    expect(repo.deployments.map(({ statuses }) => statuses[0].state)).toEqual([
      "failure",
      "error",
      "success",
      "success",
    ]);
    expect(wasHeld).toEqual([true, false, true, true]);
  }),
);
