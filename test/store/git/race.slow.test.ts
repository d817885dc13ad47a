import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { createLocks, gitStore } from "../../../src/index.js";
import { node, ROOT, scratch } from "../../helpers/processes.js";

test(
  "20 processes make 200 holds, some die by SIGKILL, and their counter loses nothing",
  { timeout: 600_000 },
  async () => {
    const folder = scratch();
    writeFileSync(join(folder, "counter"), "0");
    const worker = (holds: number, death = "never") =>
      node([join(ROOT, "test/helpers/counting-worker.js"), folder, String(holds), death]);
    // Two die as holders, one as a waiter. Each is followed by a process that does what it left undone.
    const deaths = { 3: "holding", 11: "holding", 17: "waiting" };
    const results = await Promise.all(
      Array.from({ length: 20 }, async (_, index) => {
        const first = await worker(10, deaths[index]);
        const done = first.stdout.split("\n").filter(Boolean).length;
        return done === 10 ? [first] : [first, await worker(10 - done)];
      }),
    );
    expect(
      results
        .flat()
        .map(({ stderr }) => stderr)
        .join(""),
    ).toBe("");
    expect(results.map((runs) => runs.map(({ code }) => code))).toEqual(
      results.map((_, index) => (deaths[index] ? [null, 0] : [0])),
    );
    const counted = results.flat().flatMap(({ stdout }) => stdout.split("\n").filter(Boolean).map(Number));
    expect(counted.sort((a, b) => a - b)).toEqual(Array.from({ length: 200 }, (_, index) => index + 1));
    expect(readFileSync(join(folder, "counter"), "utf8")).toBe("200");
    expect(
      (await createLocks({ store: gitStore(join(folder, "locks.git")) }).audit("counter")).stats.endedBy,
    ).toMatchObject({
      holder: 200,
      expiry: 2,
    });
  },
);
