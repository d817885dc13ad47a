// What the log says of taking, waiting and forcing.
import { expect, test, vi } from "vitest";
import { createDeployLocks, createJobQueue, createSequence } from "../../../src/index.js";
import { failure } from "../../helpers/common.js";
import { inWorld } from "../../helpers/in-process.js";
import { sleep } from "../../helpers/virtual-clock.js";

test.each([
  [{}, 'it is released, even if this job ends first. To end it with the job, set "heldUntil" to job.'],
  [{ heldUntil: "job" }, "it is released or this job ends."],
  [{ heldUntil: "run" }, "it is released or this run ends, even if this job ends first."],
  [{ heldUntil: "job", ttl: "1h" }, "it is released or this job ends or it expires at 2026-05-01T11:00:"],
])(
  "taking a key with %j says how the hold will end",
  inWorld(async ({ client, log }, options, end) => {
    const { id } = await client().acquire("k", options);
    expect(log).toEqual([expect.stringContaining(`Locked "k" (id ${id}) with no wait. The hold lasts until ${end}`)]);
  }),
);

test(
  "a turn, a job, an environment and the freeze are told of, and so is whom an unlock puts out",
  inWorld(async ({ client, connection, log }) => {
    const sequence = createSequence("s", connection());
    await sequence.init(["a"]);
    await sequence.wait("a");
    const queue = createJobQueue("q", connection());
    await queue.createJob();
    await queue.startJob();
    const deploys = (actor) => createDeployLocks({ ...connection({ actor }), environments: ["eu"] });
    await deploys("ada").withDeployment("eu", () => undefined);
    await deploys("ada").lock("eu", { reason: "load test" });
    await deploys("bob").unlock("eu");
    await deploys("eve").freeze();
    await deploys("bob").unfreeze();
    await client({ logger: {} }).acquire("k", { message: "v1" });
    await client({ actor: "bob" }).release("k", { force: true });
    expect(log).toEqual(
      [
        /^Took the turn of "a" in "s" with no wait\. The hold lasts until the turn is ended or this job ends\.$/,
        /^Started job 1 of "q" .* finished or failed or this run ends, even if this job ends first\.$/,
        /^Locked "eu" for a deployment .* until the work is done or this job ends\.$/,
        /^Locked "eu" for ada .* until it is unlocked, even if this job ends first\.$/,
        /^Unlocked "eu", which was held by ada since .*: load test\.$/,
        /^Froze every environment /,
        /^Lifted the freeze, which was held by eve since /,
        /^Unlocked "k" by force, which put out ada since .*: v1\.$/,
      ].map((line) => expect.stringMatching(line)),
    );
  }),
);

test(
  "the next holder names the dead one that it replaces, and its wait",
  inWorld(async ({ client, log }) => {
    await client({ logger: {} }).acquire("expiring", { ttl: "30s" });
    await client({ actor: "bob" }).acquire("expiring", { wait: "5m" });
    expect(log.at(-1)).toMatch(/after waiting 3\ds\. .* It replaces a hold that had expired, of ada since /);
    const dying = client({ logger: {} });
    await dying.acquire("bound", { heldUntil: "job" });
    dying.end();
    await client({ actor: "bob" }).acquire("bound", { wait: "5m" });
    expect(log.at(-1)).toContain("It replaces a hold that had ended with its job, of ada since ");
  }),
);

test(
  "a long wait shows signs of life at a growing interval, and none once it is over",
  inWorld(async ({ client, log }) => {
    await client({ logger: {} }).acquire("k");
    await failure(client().acquire("k", { wait: "30m" }), "LOCK_TIMEOUT");
    await sleep(3_600_000);
    const signs = log.map((line) => /^Still waiting, after (\w+) of at most 30m\. "k" is held by ada/.exec(line)?.[1]);
    expect(signs.filter(Boolean)).toEqual(["1m", "3m", "7m", "15m", "25m"]);
  }),
);

test(
  "a caller who would wait for itself is told so once, and a wait that can succeed still does",
  inWorld(async ({ client, log }) => {
    const locks = client();
    const held = await locks.acquire("k");
    const cure = /This process already holds.* same "owner", and set "reentrant"/;
    expect((await failure(locks.acquire("k"), "LOCK_HELD")).message).toMatch(cure);
    expect((await failure(client().acquire("k"), "LOCK_HELD")).message).not.toContain("already holds");
    const second = locks.acquire("k", { wait: "1m" });
    await sleep(20_000);
    await held.release();
    await second;
    expect(log.filter((line) => line.startsWith("warning"))).toEqual([expect.stringMatching(cure)]);
  }),
);

test(
  "a hold that was handed down in the environment is the job's own",
  inWorld(async ({ client }) => {
    const { id } = await client().acquire("k");
    vi.stubEnv("BRANCH_LOCK_HOLDS", `other,${id}`);
    const refused = await failure(client().acquire("k"), "LOCK_HELD").finally(() => vi.unstubAllEnvs());
    expect(refused.message).toContain("This job already holds");
  }),
);
