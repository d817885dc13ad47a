// A token that a function gives.
import { inspect } from "node:util";
import { afterEach, expect, test, vi } from "vitest";
import { createLocks } from "../../src/index.js";
import { events, failure } from "../helpers/common.js";
import { inWorld } from "../helpers/in-process.js";
import { sleep } from "../helpers/virtual-clock.js";

/** An App's token has an hour, which would take more looks to wait out. */
const LIFE_MS = 120_000;
afterEach(() => void vi.unstubAllGlobals());

/** `locksWith` makes the library's own client, whose fetch leads to the stand-in. `mint` gives a token that dies. */
const withTokens = (body) =>
  inWorld((world, ...cases) => {
    vi.stubGlobal("fetch", world.network.fullClient("").request.endpoint.DEFAULTS.request.fetch);
    const minted = [];
    const mint = async () => {
      const token = `ghs_secret${minted.length}`;
      minted.push(token);
      world.clock.after(LIFE_MS, () => world.github.deadTokens.add(token));
      return token;
    };
    const locksWith = (token, options = {}) =>
      createLocks({ token, baseUrl: "http://127.0.0.1", repository: "acme/shop", logger: {}, ...options });
    return body({ ...world, minted, mint, locksWith }, ...cases);
  });

test(
  "it is called on first use, and once for all that happens in a minute",
  withTokens(async ({ locksWith, mint, minted }) => {
    const locks = locksWith(mint);
    expect(minted).toEqual([]);
    await Promise.all(["a", "b", "c"].map((key) => locks.withLock(key, () => undefined)));
    expect(minted).toHaveLength(1);
  }),
);

test.each(["graphql", "rest"])(
  "over %s, a wait and a hold each outlast their token, and no write meets a 401",
  withTokens(async ({ client, locksWith, mint, minted, github }, writeApi) => {
    const first = await client().acquire("k");
    const waiting = locksWith(mint, { writeApi }).acquire("k", { wait: "1h" });
    await sleep(2.5 * LIFE_MS);
    await first.release();
    const lock = await waiting;
    await sleep(2 * LIFE_MS);
    expect(await lock.release()).toBe(true);
    expect(github.requests.filter(({ status }) => status === 401).map(({ isWrite }) => isWrite)).toEqual([
      false,
      false,
    ]);
    expect(minted.length).toBeLessThanOrEqual(5);
  }),
);

test.each([
  ["graphql", false],
  ["graphql", true],
  ["rest", false],
  ["rest", true],
])(
  "over %s, a write that gets a 401 (having landed: %s) is looked for before another is made",
  withTokens(async ({ locksWith, mint, github }, writeApi, lands) => {
    const locks = locksWith(mint, { writeApi });
    const lock = await locks.acquire("k");
    github.requests.length = 0;
    github.failNext(({ movesBranch }) => movesBranch, { reply: { status: 401, body: { message: "Bad" } }, lands });
    expect(await lock.release()).toBe(true);
    const next = github.requests[github.requests.findIndex(({ status }) => status === 401) + 1];
    expect(next).toMatchObject({ isWrite: false, token: "ghs_secret1" });
    expect(await events(locks, "k")).toEqual(["lock", "unlock"]);
  }),
);

test(
  "a function that fails later leaves the last token in use",
  withTokens(async ({ locksWith }) => {
    const give = vi.fn().mockReturnValueOnce("t").mockRejectedValue(new Error("down"));
    const lock = await locksWith(give).acquire("k");
    await sleep(LIFE_MS - 1000);
    expect([await lock.release(), give.mock.calls.length]).toEqual([true, 2]);
  }),
);

let count = 0;
test.each([
  [
    "throws",
    () => Promise.reject(Object.assign(new Error("ghs_secret"), { status: 404 })),
    "PERMISSION_DENIED",
    /threw, with status 404/,
  ],
  ["throws at once", () => JSON.parse("ghs_secret"), "PERMISSION_DENIED", /function threw/],
  ["hangs", () => new Promise(() => undefined), "PERMISSION_DENIED", /did not answer/],
  ["gives an object", () => ({ token: "ghs_secret" }), "INVALID_INPUT", /type object.*token alone/],
  ["gives nothing", () => undefined, "INVALID_INPUT", /type undefined/],
  ["gives a header", () => "Bearer ghs_secret", "INVALID_INPUT", /not a token/],
  ["gives a dead token", () => "ghs_secret", "PERMISSION_DENIED", /wrong or has expired/],
  ["gives one dead token after another", () => `ghs_secret${++count}`, "PERMISSION_DENIED", /wrong or has expired/],
])(
  "a function that %s is a clear error with no token in it",
  withTokens(async ({ locksWith, github }, _, give, code, message) => {
    github.deadTokens = { has: () => true };
    const locks = locksWith(give);
    const error = await failure(locks.acquire("k", { wait: "1h" }), code);
    expect(error).toMatchObject({ key: "k", message: expect.stringMatching(message) });
    expect(inspect([error, locks], { depth: 20, showHidden: true })).not.toContain("ghs_secret");
    expect(github.requests.length).toBeLessThanOrEqual(2);
  }),
);
