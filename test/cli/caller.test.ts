import { expect, onTestFinished, test } from "vitest";
import { command } from "../helpers/command.js";
import { startServer } from "../helpers/http.js";
import { scratch } from "../helpers/processes.js";

test("--as and --run-url say who calls, and history's --actor still filters", async () => {
  const env = { BRANCH_LOCK_GIT: scratch(), GITLAB_CI: "true", GITLAB_USER_LOGIN: "bob" };
  const cli = (...args: string[]) => command(args, { env });
  await cli("lock", "k", "--as", "ada", "--run-url", "https://ci.test/7");
  await cli("unlock", "k", "--force");
  const { stdout } = await cli("history", "k", "--actor", "ada", "--as", "bob", "--json");
  expect(JSON.parse(stdout)).toMatchObject([{ event: "lock", actor: "ada", runUrl: "https://ci.test/7" }]);
  expect(await cli("lock", "k", "--as", "")).toMatchObject({ code: 2, stderr: expect.stringContaining("--as must") });
  expect(await cli("lock", "k", "--run-url", "7")).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("--run-url must"),
  });
});

test("deployments are the project's, wherever a variable keeps the locks", async () => {
  const server = await startServer();
  onTestFinished(server.close);
  const env = {
    GITHUB_API_URL: server.url,
    GITHUB_TOKEN: "test-token",
    GITHUB_REPOSITORY: "acme/shop",
    BRANCH_LOCK_REPO: "acme/missing",
  };
  const record = await command(["deployments", "record", "staging", "--sha", "a".repeat(40)], { env });
  expect(record.code, record.log).toBe(0);
  expect((await command(["lock", "k"], { env })).stderr).toContain("acme/missing");
});
