import { beforeAll, expect, test } from "vitest";
import { reasonToSkip, RELEASES } from "../helpers/released.js";
import { buildSimulation } from "./runner.js";

let run, found;
beforeAll(async () => {
  run = await buildSimulation();
  found = await run({ from: 1, seeds: 250 });
});

test("250 seeds break no guarantee, and meet every kind of fault and use", () => {
  const { failures, counts } = found;
  expect(failures, "replay one with: npm run simulate -- --seed N").toEqual([]);
  const kinds = [
    ...["late writes", "kills", "pauses", "aborts", "slow first replies", "requests over a budget", "OUTCOME_UNKNOWN"],
    ...["lock-action holds", "runs on the git store", "contexts with no attempt"],
    ...["re-runs", "post steps", "concurrent calls", "tokens compared across a removal"],
    ...["holds ended by a release that named none", "holds spared by a release that named none"],
    ...["waiters passed over", "waiters dropped with their job over", "turns checked for order: key"],
    ...["jobs", "jobs started one by one", "turns", "deployments", "sticky locks", "turns asked for twice"],
    ...["complete", "stop early", "fail"].map((did) => `work that did ${did}`),
    ...["success", "failure", "error"].map((state) => `deployments recorded as ${state}`),
  ];
  expect(kinds.filter((kind) => !(counts[kind] > 0))).toEqual([]);
});

test.for(RELEASES)("clients of the release %s take part in those seeds", (release, { skip }) => {
  const reason = reasonToSkip(release);
  if (reason) skip(reason);
  expect(found.counts[`clients of ${release}`]).toBeGreaterThan(0);
});

test("a seed replays exactly, whatever ran before it", async () => {
  const [all, last] = [await run({ from: 1, seeds: 30 }), await run({ from: 16, seeds: 15 })];
  expect(last.lastCommits).toEqual(all.lastCommits.slice(15));
});
