// A write that waits for nobody outlasts a rate limit, unless its caller bounds that.
import { describe, expect, test } from "vitest";
import { createDeployLocks, createDeployments, createJobQueue, createSequence } from "../../../src/index.js";
import { failure } from "../../helpers/common.js";
import { secondaryLimit } from "../../helpers/github.js";
import { inWorld } from "../../helpers/in-process.js";

const LIMIT_MS = 600_000;

/** Refuses every write for the next ten minutes. */
function limitWrites({ github, clock }) {
  const liftsAt = clock.elapsed + LIMIT_MS;
  github.fault = ({ isWrite }) =>
    isWrite && clock.elapsed < liftsAt
      ? { reply: secondaryLimit(Math.ceil((liftsAt - clock.elapsed) / 1000)) }
      : undefined;
}

/** Each prepares its record, and answers the write to try. */
const WRITES = {
  init:
    ({ connection }) =>
    (options) =>
      createSequence("s", connection()).init(["a", "b"], options),
  createJob:
    ({ connection }) =>
    (options) =>
      createJobQueue("q", connection()).createJob("x", options),
  async cancelJob({ connection }) {
    const queue = createJobQueue("q", connection());
    await queue.createJob();
    return async () => expect(await queue.cancelJob(1)).toBe(true);
  },
  async renew({ client }) {
    const { id } = await client().acquire("k", { ttl: "1h" });
    return () => client().renew("k", id, { ttl: "2h" });
  },
  async "lock.renew"({ client }) {
    const lock = await client().acquire("k", { ttl: "1h" });
    return () => lock.renew();
  },
  record:
    ({ connection }) =>
    () =>
      createDeployments(connection()).record({ environment: "x", sha: "a".repeat(40) }),
  reply({ connection, repo }) {
    const deploys = createDeployLocks({ ...connection(), environments: ["x"] });
    repo.permissions.set("ada", "write");
    const event = { comment: { body: ".wcid x", user: { login: "ada" } }, issue: { number: 1, pull_request: {} } };
    return async () => expect([(await deploys.handleComment(event)).ok, repo.comments.length]).toEqual([true, 1]);
  },
};

test.each(Object.keys(WRITES))("%s outlasts a rate limit of ten minutes", (name) =>
  inWorld(async (world) => {
    const write = await WRITES[name](world);
    limitWrites(world);
    await write();
    expect(world.clock.elapsed).toBeGreaterThan(LIMIT_MS);
  })(),
);

describe.each(["init", "createJob"])("%s", (name) => {
  test(
    "fails at once if the limit lasts longer than its wait",
    inWorld(async (world) => {
      limitWrites(world);
      await failure(WRITES[name](world)({ wait: "5m" }), "RATE_LIMITED");
      expect(world.clock.elapsed).toBeLessThan(1000);
    }),
  );

  test(
    "stops waiting for the limit when it is cancelled",
    inWorld(async (world) => {
      const cancel = new AbortController();
      limitWrites(world);
      setTimeout(() => cancel.abort("cancelled"), 30_000);
      await expect(WRITES[name](world)({ signal: cancel.signal })).rejects.toBe("cancelled");
      expect(world.clock.elapsed).toBe(30_000);
    }),
  );
});
