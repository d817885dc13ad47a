// Long holds, many keys and long histories.
import { createLocks, memoryStore } from "../../src/index.js";
import { startServer } from "../support/http.js";
import { inWorld } from "../support/in-process.js";
import { ROOT, start } from "../support/processes.js";
import { lockActionMessage } from "../support/repository.js";
import { sleep } from "../support/virtual-clock.js";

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

const AUDIT = `
  import { createLocks } from "branch-lock";
  const startedAt = performance.now();
  const { holds } = await createLocks(JSON.parse(process.argv[1])).audit("k");
  console.log(JSON.stringify({ holds: holds.length, ms: performance.now() - startedAt, megabytes: process.resourceUsage().maxRSS * 1024 / 1e6 }));`;

/** In a process of its own, over HTTP with no delay. */
export async function auditOf(commits: number) {
  const [store, server] = [memoryStore(), await startServer()];
  const locks = createLocks({
    store,
    context: { actor: "ada", repository: "acme/shop", runId: 25157971369, pullRequest: 7 },
  });
  for (let hold = 0; hold < commits / 2; hold++)
    await locks.withLock("k", { message: `deploy v1.${hold}` }, () => undefined);
  const messages = [];
  for await (const { message } of store.log("lock__k", {})) messages.push(message);
  for (const message of messages.reverse()) server.repo.append("lock__k", message);
  // Through a shell that forks, or the child would inherit this process's high-water mark of memory.
  const command = [
    "-c",
    '"$@"; exit',
    "sh",
    process.execPath,
    "--input-type=module",
    "-e",
    AUDIT,
    JSON.stringify(server.options),
  ];
  const { stdout, stderr } = await start("sh", command, { cwd: ROOT });
  server.close({ checkContract: false });
  if (stderr) throw new Error(stderr);
  return { ...JSON.parse(stdout), requests: server.github.requests.length };
}
