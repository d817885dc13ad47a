// The bundled action, started as the runner starts it.
import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:net";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, beforeEach, expect, test } from "vitest";
import { HOSTILE, UNSAFE_IN_A_LOG } from "../helpers/common.js";
import { startServer } from "../helpers/http.js";
import { action, startJob } from "../helpers/processes.js";
import { jsonOf, lockActionMessage } from "../helpers/repository.js";

let server;
beforeEach(async () => void (server = await startServer()));
afterEach(() => server.close());

const step = (inputs, job = startJob(server)) => job.step(action(), { mode: "lock", key: "k", ...inputs });
const state = (branch = "lock__k") => jsonOf(server.repo.heads.get(branch)).state;

test("a lock and its post step take three requests", async () => {
  server.repo.append("lock__k", lockActionMessage("unlock"));
  const locked = await step(
    { post_unlock: "True", message: "v1" },
    startJob(server, { event: { pull_request: { number: 7 } } }),
  );
  expect(locked.outputs).toEqual({
    locked: "true",
    already_locked: "false",
    superseded: "false",
    key: "k",
    lock_id: expect.any(String),
    fencing_token: expect.stringMatching(/^\d+$/),
  });
  expect(jsonOf(server.repo.heads.get("lock__k"))).toMatchObject({ message: "v1", pull_request_number: 7 });
  const post = await locked.post();
  expect([post.code, state(), server.github.requests.length]).toEqual([0, "unlock", 3]);
  expect(locked.summary + post.summary).toBe("");
});

test("it loads neither a recipe nor the command line", () => {
  const loadedBy = (path: string): string => {
    const code = readFileSync(path, "utf8");
    const imports = [...code.matchAll(/(?:from|import)"(\.[^"]+)"/g)].map(([, target]) => join(path, "..", target));
    return code + imports.map(loadedBy).join("");
  };
  const marks = (path: string) =>
    ["is under way with the order", "Deployments are frozen", "Usage:"].filter((mark) =>
      loadedBy(join(action(), "dist", path)).includes(mark),
    );
  expect([marks("main.mjs"), marks("post.mjs")]).toEqual([[], []]);
  expect(marks("packages/branch-lock/dist/cli/main.mjs")).toHaveLength(3);
});

test("the post step needs none of its inputs, and the token is in no output", async () => {
  const other = server.github.add("org/locks");
  const inputs = { github_token: "app-token", repo_owner: "org", repo_name: "locks", key_prefix: "", message: "v1" };
  const locked = await step({ ...inputs, post_unlock: true });
  const anothers = { github_token: "", repo_owner: "", repo_name: "x", message: "v2", remove_key_when_unlock: true };
  const post = await locked.post("", anothers);
  expect([post.code, jsonOf(other.heads.get("k")), other.moves.at(-1).token]).toMatchObject([
    0,
    { state: "unlock", message: "v1" },
    expect.stringContaining("app-token"),
  ]);
  for (const each of [locked, post]) expect(JSON.stringify({ ...each, state: undefined })).not.toContain("app-token");
});

test("a held key fails the step unless that is to be ignored, and the holder's text stays text", async () => {
  const kept = await step({ message: HOSTILE });
  await kept.post();
  const [refused, ignored] = [
    await step({ post_unlock: true }),
    await step({ ignore_already_locked_error: true, max_wait_seconds: 0.2 }),
  ];
  await refused.post();
  expect([refused.code, ignored.code, state()]).toEqual([1, 0, "lock"]);
  for (const { outputs, log } of [refused, ignored]) {
    expect(outputs).toEqual({ locked: "false", already_locked: "true", superseded: "false" });
    expect(log).not.toMatch(UNSAFE_IN_A_LOG);
  }
  expect(refused.summary).toMatch(/^- Failed: .*\[run\]\(https:\/\/github.com\/acme\/shop\/actions\/runs\/\d+\)/m);
  expect(refused.summary).not.toMatch(/@octocat|(?<!\\)<img|\]\(http:/);
});

test("check gives lock-action's outputs", async () => {
  const check = (inputs = {}) => step({ mode: "check", ...inputs });
  expect((await check()).outputs).toEqual({ locked: "false", already_locked: "false", result: "{}" });
  for (const word of ["unlock", "lock"]) {
    const head = server.repo.append("lock__k", lockActionMessage(word, { message: "why" }));
    const { outputs } = await check();
    expect([outputs.locked, JSON.parse(outputs.result)]).toEqual([
      String(word === "lock"),
      { ...jsonOf(head), datetime: head.date },
    ]);
  }
  expect((await check({ fail_if_locked: true })).code).toBe(1);
  const waiting = check({ fail_if_locked: true, max_wait_seconds: 60 });
  await waiting.said(/Waiting/);
  await step({ mode: "unlock" });
  expect(await waiting).toMatchObject({
    code: 0,
    outputs: { locked: "false" },
    summary: expect.stringMatching(/- Waited \d/),
  });
});

test("unlock frees any holder, unless lock_id or owner names one, and succeeds on a missing key", async () => {
  expect((await step({ mode: "unlock" })).code).toBe(0);
  const { lock_id } = (await step({ shared: true })).outputs;
  await step({ shared: true, owner: "pr:1" });
  for (const inputs of [{ lock_id: "another" }, { lock_id: "" }, { lock_id }])
    await step({ mode: "unlock", ...inputs });
  expect(state()).toBe("lock");
  await step({ mode: "unlock", owner: "pr:1", remove_key_when_unlock: true });
  expect(server.repo.heads.has("lock__k")).toBe(false);
});

test("an owner that came out empty forces nothing, and other empty inputs are warned of", async () => {
  const locked = await step({ owner: "", ttl: "", repo_name: "" });
  expect(locked.log.match(/^::warning::The input "\w+"/gm)).toHaveLength(2);
  expect(await step({ mode: "unlock", owner: " " })).toMatchObject({
    code: 1,
    log: expect.stringContaining('"owner"'),
  });
  expect(jsonOf(server.repo.heads.get("lock__k")).branch_lock.holders).toMatchObject([{ id: locked.outputs.lock_id }]);
  expect((await step({ mode: "unlock" })).log).not.toContain("::warning");
  expect(state()).toBe("unlock");
});

test("the post step warns, and stays green, if the token has expired", async () => {
  const locked = await step({ post_unlock: true });
  server.github.fault = () => ({ reply: { status: 401, body: { message: "Bad credentials" } } });
  expect(await locked.post()).toMatchObject({ code: 0, log: expect.stringMatching(/::warning::.*ends with its job/) });
});

test("the post step leaves a later holder alone, and says when its own hold was lost and to whom", async () => {
  const first = await step({ post_unlock: true });
  await step({ mode: "unlock" });
  await step({}, startJob(server, { actor: "bob" }));
  const { code, log, summary } = await first.post();
  expect(summary).toContain("was lost");
  expect([code, state()]).toEqual([0, "lock"]);
  expect(log).toMatch(/^::warning::The hold on "k" was lost at 20\S+: ada forced it open .* taken by bob/m);
});

test.each(["SIGINT", "SIGKILL"])(
  "after a %s in the middle of the write, the post step leaves nothing held",
  async (signal) => {
    const cancelled = step({ post_unlock: true });
    server.github.failNext(({ movesBranch }) => movesBranch && cancelled.child.kill(signal), {
      reply: "hang",
      lands: true,
    });
    const result = await cancelled;
    server.github.fault = () => undefined;
    expect([result.code === 0, (await result.post()).code, state()]).toEqual([false, 0, "unlock"]);
  },
);

test("a dead job's hold is taken over, and every option reaches the record", async () => {
  const [dead, other] = [startJob(server), server.github.add("org/locks")];
  const inputs = {
    repo_owner: "org",
    repo_name: "locks",
    key_prefix: "l/",
    ordinal: 3,
    max_holders: 1,
    priority: 2,
    owner: "me",
    ttl: "10 min",
  };
  await step({ ...inputs, post_unlock: true }, dead);
  dead.end();
  await step({ ...inputs, held_until: "run" });
  expect(jsonOf(other.heads.get("l/k")).branch_lock).toMatchObject({
    ordinal: 3,
    change: { ended: [{ by: "run-ended" }] },
    holders: [{ owner: "me", until: { attempt: 1 }, expiresAt: expect.any(Number) }],
  });
});

test.each([
  [{ mode: "lok" }, '"mode" must be lock, unlock, check, assert or renew'],
  [{ key: "" }, "key is empty"],
  [{ post_unlock: "yes" }, '"post_unlock" must be true or false'],
  [{ max_wait_seconds: "10m" }, '"max_wait_seconds" must be a number'],
  [{ max_wait_seconds: -1 }, "0 or more"],
  [{ github_token: "" }, '"github_token"'],
])("%j fails with its cause, and makes no request", async (inputs, cause) => {
  const result = await step(inputs);
  expect([result.code, (await result.post()).code, server.github.requests]).toEqual([1, 0, []]);
  expect(result.log).toContain(cause);
});

test("a self-hosted runner's proxy is used", async () => {
  const tunnels = [];
  const proxy = createServer().on("connect", ({ url }, socket) => {
    tunnels.push(url);
    socket.write("HTTP/1.1 200 OK\r\n\r\n");
    socket
      .on("error", () => undefined)
      .pipe(connect(new URL(server.url).port, "127.0.0.1"))
      .pipe(socket);
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  // The toolkit sends nothing for loopback through a proxy, so the API has a name that only the proxy leads to.
  const env = { http_proxy: `http://127.0.0.1:${proxy.address().port}`, GITHUB_API_URL: "http://api.localhost:8099" };
  const result = await step({}, startJob(server, { env })).finally(() => proxy.close());
  expect(result.log).toContain("Locked");
  expect([result.code, state(), tunnels[0]]).toEqual([0, "lock", "api.localhost:8099"]);
});
