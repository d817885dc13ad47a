// Long holds, many keys and long histories.
import { createLocks, memoryStore } from "../../src/index.js";
import { startServer } from "../helpers/http.js";
import { inWorld } from "../helpers/in-process.js";
import { CLI, start } from "../helpers/processes.js";
import { lockActionMessage } from "../helpers/repository.js";
import { sleep } from "../helpers/virtual-clock.js";

export const hourLongHold = inWorld(({ client, github }) =>
  client().withLock("k", async () => {
    const [writes, billed] = [github.writes.length, github.billed.length];
    await sleep(3_600_000);
    return { writes: github.writes.length - writes, billed: github.billed.length - billed };
  }),
);

export const listOfThousand = inWorld(async ({ client, repo, github }) => {
  for (let key = 0; key < 1000; key++) repo.append(`lock__${key}`, lockActionMessage("lock"));
  return { keys: (await client().list()).length, requests: github.requests.length };
});

const REPORT_MEMORY = `data:text/javascript,process.on("exit", () => console.error(process.resourceUsage().maxRSS))`;

/** A stand-in whose key has this many commits, as the library writes them: a hold each minute, each in a run of its own. */
export async function longHistory(commits: number) {
  const [store, server] = [memoryStore(), await startServer()];
  const runId = 25157971369;
  const locks = createLocks({
    store,
    logger: {},
    context: { actor: "ada", repository: "acme/shop", runId, pullRequest: 7 },
  });
  const id = await locks.withLock("k", { message: "deploy VERSION" }, (lock) => lock.id);
  const written = [];
  for await (const commit of store.log("lock__k", {})) written.push(commit);
  const [unlock, lock] = written;
  for (let hold = 0; hold < commits / 2; hold++) {
    const takenAt = Date.now() - (commits / 2 - hold) * 60_000;
    const own = ({ message }) =>
      message
        .replaceAll(id, hold.toString(16).padStart(16, "0"))
        .replaceAll(runId, runId + hold)
        .replaceAll("VERSION", `v1.${hold}`);
    server.repo.append("lock__k", own(lock), takenAt);
    server.repo.append("lock__k", own(unlock), takenAt + (1 + (hold % 50)) * 1000);
  }
  return server;
}

/** Runs the command over HTTP with no delay, into a pipe. */
export async function auditOf(server, format: string) {
  server.github.requests.length = 0;
  // Through a shell that forks, or the child would inherit this process's high-water mark of memory.
  const command = [
    "-c",
    '"$@" | wc -c',
    "sh",
    process.execPath,
    "--import",
    REPORT_MEMORY,
    CLI,
    "audit",
    "k",
    "-f",
    format,
  ];
  const env = { GITHUB_API_URL: server.url, GITHUB_REPOSITORY: "acme/shop", GITHUB_TOKEN: `token-${format}` };
  const { stdout, stderr, ms } = await start("sh", command, { env });
  if (!/^\d+\n$/.test(stderr)) throw new Error(stderr);
  return { ms, megabytes: (stderr * 1024) / 1e6, bytes: Number(stdout), requests: server.github.requests.length };
}
