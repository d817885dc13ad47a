// What `check` says beside a key's status. Scripts read stdout, so these remarks go to stderr.
import { afterEach, beforeEach, expect, test } from "vitest";
import { createDeployLocks, createLocks } from "../../src/index.js";
import { command } from "../helpers/command.js";
import { startServer } from "../helpers/http.js";

let server;
beforeEach(async () => void (server = await startServer()));
afterEach(() => server.close());

const check = (...args: string[]) =>
  command(["check", ...args, "--repo", "acme/shop"], { env: { GITHUB_API_URL: server.url, GITHUB_TOKEN: "token" } });
const deploysOf = (options = {}) =>
  createDeployLocks({ ...server.options, environments: ["production", "eu"], context: { actor: "bob" }, ...options });

test("a key that has never been used is free, and check says that it is new", async () => {
  await createLocks(server.options).withLock("website", () => undefined);
  expect(await check("website")).toMatchObject({ code: 0, stdout: "website is free\n", stderr: "" });
  expect(await check("webiste")).toMatchObject({
    code: 0,
    stdout: "webiste is free\n",
    stderr: expect.stringContaining('"webiste" has never been used'),
  });
});

test("check mentions the lock and the freeze on the environment of that name, until they end", async () => {
  const deploys = deploysOf();
  await deploys.lock("production", { reason: "demo" });
  await deploys.freeze({ ttl: "1h" });
  const { code, stdout, stderr } = await check("Production", "--fail-if-locked");
  expect([code, stdout]).toEqual([0, "Production is free\n"]);
  expect(stderr).toMatch(/also an environment.*"production" is locked by bob.*Deployments are frozen/);
  await deploys.unlock("production");
  server.github.clockOffsetMs = 2 * 3600_000;
  expect((await check("production")).stderr).not.toContain("environment");
});

test("a freeze alone is mentioned for a usual or recently used environment, and for no other key", async () => {
  const deploys = deploysOf({ name: "shop" });
  await deploys.withDeployment("eu", () => undefined);
  await deploys.freeze();
  const mentioned = [];
  for (const key of ["production", "eu", "website"]) mentioned.push((await check(key)).stderr.includes("frozen"));
  expect(mentioned).toEqual([true, true, false]);
});

test("a failure to read the environments does not change the answer", async () => {
  await deploysOf().lock("production");
  server.github.failNext(
    (request) => JSON.stringify(request).includes("deploy__"),
    { reply: { status: 403, body: {} } },
    99,
  );
  const { code, stdout, stderr } = await check("production");
  expect([code, stdout, stderr.includes("environment")]).toEqual([0, "production is free\n", false]);
});
