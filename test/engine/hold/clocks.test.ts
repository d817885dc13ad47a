// A slow reply says little about the server's time. Nothing that is promised to within seconds may rest on one.
import { describe, expect, test } from "vitest";
import { createDeployLocks } from "../../../src/index.js";
import { secondaryLimit } from "../../helpers/github.js";
import { inWorld } from "../../helpers/in-process.js";
import { lockActionMessage } from "../../helpers/repository.js";
import { sleep } from "../../helpers/virtual-clock.js";

const HOUR = 3_600_000;
const [SLOW_REQUEST, SLOW_REPLY] = [
  [8000, 50],
  [50, 8000],
];

/** Sets how long the next request, and then its reply, are under way. */
function delayNext(network, delays: number[]) {
  const left = [...delays];
  network.latencyMs = () => left.shift() ?? 50;
}

const deploys = ({ connection }, token?) => createDeployLocks({ ...connection({ token }), environments: ["staging"] });

test(
  "tokens rise after a slow first reply, though lock-action removes the branch three seconds later",
  inWorld(async ({ client, network, repo }) => {
    repo.append("lock__k", lockActionMessage("unlock"));
    delayNext(network, SLOW_REQUEST);
    const first = await client().acquire("k");
    await first.release();
    await sleep(3000);
    repo.move("lock__k", undefined);
    expect((await client().acquire("k")).fencingToken).toBeGreaterThan(first.fencingToken);
  }),
);

describe("on a machine whose clock is off", () => {
  test(
    "a force whose first reply is slow ends the hold that was taken three seconds before",
    inWorld(async ({ client, network, github }) => {
      github.clockOffsetMs = HOUR;
      await client().acquire("k");
      await sleep(3000);
      delayNext(network, SLOW_REPLY);
      expect(await client().release("k", { force: true })).toBe(true);
    }),
  );

  test(
    "a force whose first request is slow spares the hold that is taken three seconds later",
    inWorld(async ({ client, network, github }) => {
      github.clockOffsetMs = HOUR;
      delayNext(network, SLOW_REQUEST);
      const forcing = client().release("k", { force: true });
      await sleep(2500);
      await client().acquire("k");
      expect(await forcing).toBe(false);
    }),
  );

  test(
    "a freeze whose first request was slow is lifted when it is asked for",
    inWorld(async (world) => {
      world.github.clockOffsetMs = HOUR;
      await deploys(world).lock("staging");
      delayNext(world.network, SLOW_REQUEST);
      await deploys(world).freeze();
      await sleep(2000);
      // A prompt read would show that the freeze stood.
      delayNext(world.network, [300, 300]);
      expect(await deploys(world).unfreeze()).toBe(true);
    }),
  );
});

test(
  "an unfreeze spares a freeze whose mutation lands seconds after it was asked for",
  inWorld(async (world) => {
    await deploys(world).lock("staging");
    world.github.fault = ({ token, isWrite }) => {
      if (token === "late" && isWrite) return { reply: "hang", lands: 5000 };
      return token === "lifter" && world.clock.elapsed < 5000 ? { reply: secondaryLimit(10) } : undefined;
    };
    const freezing = deploys(world, "late").freeze();
    await sleep(1000);
    expect(await deploys(world, "lifter").unfreeze()).toBe(false);
    await freezing;
  }),
);
