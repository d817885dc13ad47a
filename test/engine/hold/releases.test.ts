// A release that names no hold means those that stood when it was asked for, and a release is never starved.
import { describe, expect, test } from "vitest";
import { createDeployLocks } from "../../../src/index.js";
import { BAD_GATEWAY, READ_ONLY, secondaryLimit } from "../../helpers/github.js";
import { failure } from "../../helpers/common.js";
import { inWorld } from "../../helpers/in-process.js";
import { lockActionMessage } from "../../helpers/repository.js";
import { sleep } from "../../helpers/virtual-clock.js";

const deploys = ({ connection }, token?) => createDeployLocks({ ...connection({ token }), environments: ["staging"] });
const staging = (part) => async (world) => (await deploys(world).details("staging"))[part] !== undefined;
const key = {
  take: (world) => world.client().acquire("k", { owner: "pr:1" }),
  stands: async (world) => (await world.client().check("k")).locked,
};
const sticky = { take: (world) => deploys(world).lock("staging", { owner: "pr:1" }), stands: staging("lock") };

const RELEASES = {
  force: { ...key, release: (world, token) => world.client({ token }).release("k", { force: true }) },
  "an owner's release": { ...key, release: (world, token) => world.client({ token }).release("k", { owner: "pr:1" }) },
  "an owner's release on every key": {
    ...key,
    release: async (world, token) => (await world.client({ token }).releaseOwner("pr:1")).length > 0,
  },
  unlock: { ...sticky, release: (world, token) => deploys(world, token).unlock("staging") },
  releasePullRequest: {
    ...sticky,
    release: async (world, token) => (await deploys(world, token).releasePullRequest(1)).length > 0,
  },
  unfreeze: {
    take: (world) => deploys(world).freeze(),
    stands: staging("freeze"),
    release: (world, token) => deploys(world, token).unfreeze(),
  },
};
const DELAYS = {
  "a rate limit on its first read": [(request) => !request.isWrite, secondaryLimit(15)],
  "a rate limit on its write": [(request) => request.isWrite, secondaryLimit(15)],
  "an outage of writes": [(request) => request.isWrite, BAD_GATEWAY],
};

describe.each(Object.keys(RELEASES))("%s", (name) => {
  const { take, release, stands } = RELEASES[name];
  const delayed = (world, delay) => {
    const [matches, reply] = DELAYS[delay];
    const until = world.clock.elapsed + 15_000;
    world.github.fault = (request) =>
      request.token === "slow" && world.clock.elapsed < until && matches(request) && { reply };
    return release(world, "slow");
  };

  test.each(Object.keys(DELAYS))("held up by %s, leaves the next holder alone", (delay) =>
    inWorld(async (world) => {
      await take(world);
      const slow = delayed(world, delay);
      await sleep(600);
      void release(world, "other");
      await sleep(400);
      await take(world);
      expect([await slow, await stands(world)]).toEqual([false, true]);
      expect(world.log.join("\n")).toMatch(/warning: .*after the release was asked for/);
    })(),
  );

  test.each(Object.keys(DELAYS))("held up by %s, still ends the hold that it meant", (delay) =>
    inWorld(async (world) => {
      await take(world);
      expect([await delayed(world, delay), await stands(world)]).toEqual([true, false]);
    })(),
  );

  test(
    "finds a hold that reads do not show yet",
    inWorld(async (world) => {
      world.github.lagMs = 3000;
      await take(world);
      expect(await release(world, "other")).toBe(true);
    }),
  );

  test(
    "with a token that may only read is refused, though reads show nothing yet",
    inWorld(async (world) => {
      world.github.lagMs = 3000;
      await take(world);
      await failure(release(world, READ_ONLY), "PERMISSION_DENIED");
    }),
  );
});

test(
  "a delayed force puts out the readers that it meant, and not one who joined them",
  inWorld(async ({ client, github }) => {
    await client().acquire("k", { shared: true });
    github.failNext(({ isWrite }) => isWrite, { reply: secondaryLimit(60) });
    const forced = client({ actor: "bob" }).release("k", { force: true });
    await sleep(5000);
    const { id } = await client().acquire("k", { shared: true });
    expect([await forced, (await client().check("k")).holders]).toMatchObject([true, [{ id }]]);
    expect((await client().audit("k")).holds.map(({ endedBy }) => endedBy)).toEqual(["other", undefined]);
  }),
);

test(
  "a delayed unfreeze leaves a freeze that its owner has asked for again since",
  inWorld(async (world) => {
    await deploys(world).freeze();
    world.github.failNext(({ isWrite }) => isWrite, { reply: secondaryLimit(60) });
    const lifted = deploys(world).unfreeze();
    await sleep(5000);
    await deploys(world).freeze({ reason: "another incident" });
    expect(await lifted).toBe(false);
  }),
);

test.each([3_600_000, -3_600_000])("force works at once with the server's clock %i ms off", (offsetMs) =>
  inWorld(async ({ client, github }) => {
    github.clockOffsetMs = offsetMs;
    for (let round = 0; round < 10; round++) {
      await client().acquire("k");
      expect(await client().release("k", { force: true })).toBe(true);
    }
  })(),
);

test(
  "a release does not back off behind those who join the line",
  inWorld(async ({ client, github, repo, clock }) => {
    const lock = await client({ token: "holder" }).acquire("k", { ttl: "10s" });
    let races = 14;
    github.fault = ({ token, movesBranch }) =>
      void (
        token === "holder" &&
        movesBranch &&
        races-- > 0 &&
        repo.append("lock__k", repo.heads.get("lock__k").message)
      );
    expect([await lock.release(), clock.elapsed < 5000]).toEqual([true, true]);
  }),
);

describe("behind a long history of lock-action's", () => {
  const fill = (repo, commits) => {
    for (let left = commits; left > 0; left--) repo.append("lock__k", lockActionMessage(left % 2 ? "unlock" : "lock"));
  };

  test(
    "a free key is taken though lock-action keeps using it",
    inWorld(async ({ client, repo, network }) => {
      fill(repo, 3000);
      network.latencyMs = () => 150;
      const cycling = (async () => {
        while (!repo.heads.get("lock__k").message.includes("branch_lock")) {
          fill(repo, 2);
          await sleep(2500);
        }
      })();
      await client().acquire("k", { wait: "30s" });
      await cycling;
    }),
  );

  test(
    "a short wait is kept, tokens rise, and an old ordinal is not forgotten",
    inWorld(async ({ client, repo, clock }) => {
      const first = await client().acquire("k", { ordinal: 5 });
      await sleep(60_000);
      fill(repo, 10_000);
      const startedAt = clock.elapsed;
      await failure(client().acquire("k", { ordinal: 6, wait: "2s" }), "LOCK_TIMEOUT");
      const second = await client().acquire("k", { wait: "2s" });
      expect(clock.elapsed - startedAt).toBeLessThan(4500);
      expect(second.fencingToken).toBeGreaterThan(first.fencingToken);
      await second.release({ removeKey: true });
      await failure(client().acquire("k", { ordinal: 4 }), "SUPERSEDED");
    }),
  );
});
