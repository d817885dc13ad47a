// Earlier releases know neither labels, a run's lock nor overrides. They must obey them all the same, and keep their fields.
import { describe, expect, test } from "vitest";
import { endRun, room } from "../helpers/common.js";
import { RELEASES } from "../helpers/released.js";
import { sleep } from "../helpers/virtual-clock.js";
import { codeOf, inPair } from "./pair.js";

const deploy = (deploys, options = {}, environment = "staging") =>
  codeOf(deploys.withDeployment(environment, options, () => {}));

describe.each(RELEASES)("%s", (release) => {
  const check = (name: string, body) => test(name, inPair(release, "today", body));

  check("obeys a labelled freeze under any owner, and cannot replace it", async ({ old, current }) => {
    await old.deploys().freeze();
    await current.deploys().freeze({ label: "incident" });
    const stored = (await old.deploys().details()).freeze.owner;
    expect(stored).toBe("ada");
    await current.deploys().unfreeze();
    const standIn = (await old.deploys().details()).freeze.owner;
    for (const owner of [undefined, "incident", standIn]) {
      expect(await deploy(old.deploys(), { owner })).toBe("LOCK_HELD");
      expect(await codeOf(old.deploys().freeze({ owner }))).toBe("LOCK_HELD");
      expect(await codeOf(old.deploys().lock("staging", { owner }))).toBe("LOCK_HELD");
    }
  });

  check("keeps the labels when it writes, but its unfreeze lifts every freeze", async ({ old, current }) => {
    await old.deploys().lock("staging");
    for (const label of ["incident", "weekend"]) await current.deploys().freeze({ label });
    expect(await old.deploys().unlock("staging")).toBe(true);
    expect((await current.deploys().details()).freezes).toMatchObject([{ label: "incident" }, { label: "weekend" }]);
    expect(await old.deploys().unfreeze()).toBe(true);
    expect((await current.deploys().details()).locked).toBe(false);
  });

  check("is kept out by the same person's run until that run ends", async ({ old, current, repo }) => {
    const inRun = { context: { runId: 5, pullRequest: 7 } };
    await current.deploys(inRun).lock("staging", { heldUntil: "run" });
    const standIn = (await old.deploys().details("staging")).lock.owner;
    for (const owner of [undefined, standIn]) {
      expect(await deploy(old.deploys(), { owner })).toBe("LOCK_HELD");
      expect(await codeOf(old.deploys().lock("staging", { owner }))).toBe("LOCK_HELD");
    }
    expect(await deploy(old.deploys(inRun))).toBe("LOCK_HELD");
    expect(await old.deploys().releasePullRequest(7)).toEqual([]);
    expect(await deploy(old.deploys(), {}, "production")).toBe("no error");
    expect((await current.deploys().details("staging")).lock).toMatchObject({ owner: "ada", heldUntil: "run" });
    expect([await deploy(current.deploys(inRun)), await deploy(current.deploys())]).toEqual(["no error", "LOCK_HELD"]);
    endRun(repo, 5);
    expect(await deploy(old.deploys())).toBe("no error");
  });

  check("obeys a freeze until its date", async ({ old, current, clock }) => {
    await current.deploys().freeze({ label: "weekend", until: new Date(clock.now + 60_000) });
    expect(await deploy(old.deploys())).toBe("LOCK_HELD");
    await sleep(65_000);
    expect(await deploy(old.deploys())).toBe("no error");
  });

  check("never overlaps a waiting override or a waiting run, and lets both get in", async ({ old, current, repo }) => {
    const inside = room();
    const visit = (deploys, name: string, options = {}) =>
      deploys.withDeployment("staging", { wait: "1h", ttl: "20s", ...options }, () => inside.visit(name, 60_000));
    await old.deploys().freeze();
    const all = [visit(old.deploys(), "first")];
    await sleep(5000);
    all.push(visit(current.deploys({ actor: "bob" }), "override", { override: "fix" }));
    await sleep(5000);
    const run = current.deploys({ context: { runId: 5 } });
    const locked = run.lock("staging", { heldUntil: "run", wait: "1h" });
    all.push(locked.then(() => visit(run, "run")).then(() => endRun(repo, 5)));
    await sleep(5000);
    await Promise.all([...all, visit(old.deploys(), "last")]);
    expect(inside.most).toBe(1);
    // The order is open: 4dbd096 has no line, and 6f03b15 takes the override for a waiter whom the freeze shuts out.
    expect(inside.order.toSorted()).toEqual(["first", "last", "override", "run"]);
  });
});
