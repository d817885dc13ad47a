// The live checks, tried on the stand-in. Against GitHub they run only by `npm run test:live`.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { READ_ONLY } from "../helpers/github.js";
import { startServer } from "../helpers/http.js";
import { node, ROOT, startJob } from "../helpers/processes.js";
import { RateLimits } from "../helpers/rate-limits.js";
import { ASSUMPTIONS, checkAssumptions } from "./assumptions.js";

const COMMAND = ["--import", "tsx", "test/live/main.ts"];

test("it is off until a repository is named", async () => {
  expect((await node(COMMAND, { cwd: ROOT, env: { GITHUB_TOKEN: "t", GITHUB_REPOSITORY: "acme/shop" } })).code).toBe(2);
});

test("every check passes on the stand-in, and no branch is left", async () => {
  const server = await startServer();
  // The hourly budgets are told of, but the pause for a minute's writes is not waited out.
  server.github.limits = Object.assign(new RateLimits(), { admit: () => undefined });
  for (const api of ["rest", "graphql"]) server.github.limits.spend(api, 0, Date.now());
  const job = startJob(server);
  const env = {
    GITHUB_TOKEN: "t",
    BRANCH_LOCK_LIVE_REPOSITORY: "acme/shop",
    BRANCH_LOCK_JOB_ID: String(job.jobId),
    BRANCH_LOCK_LIVE_READ_TOKEN: READ_ONLY,
    BRANCH_LOCK_LIVE_ENVIRONMENT: "scratch",
  };
  const { log } = await job.run(process.execPath, COMMAND, { cwd: ROOT, env });
  expect(log).toContain(`${Object.keys(ASSUMPTIONS).length} passed, 0 failed, 0 skipped`);
  expect([...server.repo.heads.keys()]).toEqual(["main"]);
  server.close();
});

test("a server whose fast-forward has no condition fails it, and is cleaned up all the same", async () => {
  const [server, lines] = [await startServer(), []];
  server.github.fault = ({ method, body }) => void (method === "PATCH" && (body.force = true));
  await checkAssumptions(server.options, (line) => lines.push(line));
  expect(lines).toContainEqual(expect.stringMatching(/^failed: A fast-forward has one winner/));
  expect([...server.repo.heads.keys()]).toEqual(["main"]);
  server.close();
});

test("the docs list exactly these checks", () => {
  const section = readFileSync(join(ROOT, "docs/github.md"), "utf8")
    .split("## ")
    .find((text) => text.startsWith("Checked by"));
  const listed = [...section.matchAll(/^\| (?!Assumption|-)(.+?) +\|/gm)].map(([, name]) => name.replaceAll("`", ""));
  expect(listed).toEqual(Object.keys(ASSUMPTIONS));
});
