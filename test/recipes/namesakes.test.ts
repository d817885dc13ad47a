import { afterEach, beforeEach, expect, test } from "vitest";
import { createDeployLocks, createLocks } from "../../src/index.js";
import { command } from "../helpers/command.js";
import { startServer } from "../helpers/http.js";

let server;
beforeEach(async () => {
  server = await startServer();
  await createDeployLocks({ ...server.options, environments: ["production"], context: { actor: "bob" } }).lock(
    "production",
  );
});
afterEach(() => server.close());

// The lock action gives the default prefix as an option.
test.each([undefined, "lock__"])(
  "with the prefix %s, only a key's first use reads the environments",
  async (keyPrefix) => {
    const warnings = [];
    const use = () =>
      createLocks({ ...server.options, keyPrefix, logger: { warn: (line) => warnings.push(line) } }).withLock(
        "production",
        () => undefined,
      );
    await use();
    server.github.requests.length = 0;
    await use();
    expect(warnings).toEqual([expect.stringContaining('"production" is locked by bob')]);
    expect(server.github.requests).toHaveLength(3);
  },
);

test("run warns too", async () => {
  const args = ["run", "production", "--repo", "acme/shop", "--", process.execPath, "-e", "0"];
  expect(await command(args, { env: { GITHUB_API_URL: server.url, GITHUB_TOKEN: "token" } })).toMatchObject({
    code: 0,
    stderr: expect.stringContaining("is also an environment"),
  });
});
