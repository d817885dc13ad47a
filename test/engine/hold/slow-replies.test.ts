// A hold can end between its write and the reply. The caller is then neither turned away nor told that it holds.
import { expect, test } from "vitest";
import { createDeployLocks } from "../../../src/index.js";
import { failure } from "../../helpers/common.js";
import { inWorld } from "../../helpers/in-process.js";
import { sleep } from "../../helpers/virtual-clock.js";

const deploys = ({ connection }) => createDeployLocks({ ...connection(), environments: ["staging"] });
const lock = (world) => deploys(world).lock("staging", { owner: "ops" });
const freeze = (world) => deploys(world).freeze({ owner: "ops" });
const stands = (part) => async (world) => (await deploys(world).details("staging"))[part] !== undefined;
const isLocked = async (world) => (await world.client().check("k")).locked;

/** What takes the hold, what happens before its reply, and whether it stands. */
const CASES = {
  "a lock is repeated": [lock, lock, stands("lock")],
  "a freeze is repeated": [freeze, freeze, stands("freeze")],
  "a freeze is lifted": [freeze, (world) => deploys(world).unfreeze(), stands("freeze")],
  "a key is forced": [
    (world) => world.client().acquire("k"),
    (world) => world.client().release("k", { force: true }),
    isLocked,
  ],
  "a ttl runs out": [(world) => world.client().acquire("k", { ttl: "5s" }), () => undefined, isLocked],
};

/** Makes the branches, and loses the reply to the next write. */
async function prepare(world) {
  await deploys(world).withDeployment("staging", {}, () => undefined);
  await world.client().withLock("k", () => undefined);
  world.github.failNext((request) => request.movesBranch, { reply: "hang", lands: true });
}

test.for(Object.keys(CASES))("a call with no wait takes its hold anew if %s before the reply", (name) =>
  inWorld(async (world) => {
    const [take, meanwhile, isHeld] = CASES[name];
    await prepare(world);
    const taking = take(world);
    await sleep(3000);
    await meanwhile(world);
    await taking;
    expect(await isHeld(world)).toBe(true);
  })(),
);

test(
  "a call whose every hold runs out before the reply gives up, and says so",
  inWorld(async (world) => {
    await prepare(world);
    world.github.fault = (request) => request.movesBranch && { reply: "hang", lands: true };
    const { message } = await failure(world.client().acquire("k", { ttl: "5s" }), "LOCK_HELD");
    expect(message).toContain('The hold on "k" was taken, but had ended before the reply came');
    expect(await isLocked(world)).toBe(false);
  }),
);

test(
  "a pool's key is still held when the caller gets it, though leaving the pool's line took longer than the ttl",
  inWorld(async ({ client, github }) => {
    await client().acquire("a");
    const second = await client().acquire("b");
    const taking = client().acquireAny(["a", "b"], { ttl: "5s", wait: "1m" });
    await sleep(3000);
    github.failNext(({ body }) => JSON.stringify(body ?? "").includes("leave by"), { reply: "hang", lands: true });
    await second.release();
    const lock = await taking;
    expect([lock.key, lock.signal.aborted]).toEqual(["b", false]);
    expect((await client().check("b")).holders).toMatchObject([{ id: lock.id }]);
  }),
);
