import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, beforeEach, expect, test } from "vitest";
import { createJobQueue, createLocks } from "../../src/index.js";
import { command } from "../helpers/command.js";
import { startServer } from "../helpers/http.js";
import { CLI, node, scratch } from "../helpers/processes.js";

let server;
let cwd: string;
beforeEach(async () => {
  server = await startServer();
  cwd = scratch();
});
afterEach(() => server.close());

const where = () => ({ cwd, env: { GITHUB_API_URL: server.url, GITHUB_TOKEN: "t", GITHUB_REPOSITORY: "acme/shop" } });
const cli = (...args: string[]) => command(args, where());

test("a missing program is reported before the wait, and still runs if it appears during the wait", async () => {
  const lock = await createLocks(server.options).acquire("k");
  const running = node([CLI, "run", "k", "--wait", "2m", "--poll-interval", "1s", "--", "./built.sh"], where());
  await running.said(/"\.\/built\.sh" was not found.*Waiting/s);
  writeFileSync(join(cwd, "built.sh"), "#!/bin/sh\necho built\n", { mode: 0o755 });
  await lock.release();
  expect(await running).toMatchObject({ code: 0, stdout: "built\n" });
});

test.each([
  { command: "queue work q -- typo", code: 0, warns: true },
  { command: "deploy run staging -- ./not-executable", code: 126, warns: true },
  { command: "run k -- ./not-executable/below", code: 126, warns: true },
  { command: "run k -- true", code: 0, warns: false },
])("$command exits with $code, and warns: $warns", async ({ command, code, warns }) => {
  writeFileSync(join(cwd, "not-executable"), "");
  const result = await cli(...command.split(" "));
  expect([result.code, result.stderr.includes("was not found, or is not executable")]).toEqual([code, warns]);
});

test("a payload that no variable can hold fails its own job, and does not block the queue", async () => {
  const queue = createJobQueue("q", server.options);
  for (const payload of ["a\0b", "fine"]) await queue.createJob(payload);
  expect((await cli("queue", "work", "q", "--", "true")).code).toBe(1);
  expect(await queue.list({ all: true })).toMatchObject([{ state: "failed" }, { state: "finished" }]);
});
