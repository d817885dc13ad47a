// The HTML report's timeline and charts, and what the reports call a wait.
import { expect, test } from "vitest";
import { createDeployLocks, createJobQueue, createSequence, formatAudit } from "../../src/index.js";
import { inWorld } from "../helpers/in-process.js";
import { sleep } from "../helpers/virtual-clock.js";

const MINUTE = 60_000;
const NOON = Date.parse("2026-05-01T12:00Z");

/** A released hold, with its times in minutes after noon. */
const hold = (key: string, start: number, length: number, wait = 0) => ({
  key,
  actor: "ada",
  message: "",
  acquiredAt: new Date(NOON + start * MINUTE),
  durationMs: length * MINUTE,
  waitedMs: wait * MINUTE,
  endedBy: "holder",
});
const pageOf = (holds, span = {}) => formatAudit({ holds, problems: [], asOf: new Date(NOON), ...span }, "html");

/** Each lane's bars, as `mark left+width row`, with left and width in percent. */
function lanesOf(html: string) {
  const lanes = [...html.matchAll(/<div class="lane"><b>(.*?)<\/b>(.*?)<\/div>/gs)].map(([, name, track]) => {
    const bars = track.matchAll(/<i class="(.+?)" style="left: (.+?)%; width: (.+?)%; --row: (\d)/g);
    return [name, [...bars].map(([, mark, left, width, row]) => `${mark} ${left}+${Number(width)} ${row}`)];
  });
  return Object.fromEntries(lanes);
}
const ticksOf = (html: string) => [...html.matchAll(/class="tick".*?<span.*?>(.*?)</g)].map(([, label]) => label);

test("all keys share one axis, and a wait leads up to its hold in a row of its own", () => {
  expect(lanesOf(pageOf([hold("a", 0, 20), hold("b", 10, 90), hold("a", 20, 30, 15), hold("a", 60, 10)]))).toEqual({
    a: ["wait 5+15 1", "holder 0+20 0", "holder 20+30 1", "holder 60+10 0"],
    b: ["holder 10+90 0"],
  });
});

test("a wait that is too short to see does not make its hold look like a second holder", () => {
  expect(lanesOf(pageOf([hold("a", 0, 50), hold("a", 50, 50, 0.5)]))).toEqual({
    a: ["wait 49.5+0.5 1", "holder 0+50 0", "holder 50+50 0"],
  });
});

test("the axis ends where the audit's span does", () => {
  const span = { since: new Date(NOON), until: new Date(NOON + 100 * MINUTE) };
  expect(lanesOf(pageOf([hold("a", -9000, 9010), hold("a", 80, 9000)], span))).toEqual({
    a: ["holder 0+10 0", "holder 80+20 0"],
  });
});

test.each([
  [0, ["12:07:00", "12:07:01", "12:07:02", "12:07:03", "12:07:04", "12:07:05"]],
  [100, ["12:15", "12:30", "12:45", "13:00", "13:15", "13:30", "13:45"]],
  [24 * 60, ["18:00", "00:00", "06:00", "12:00"]],
  [30 * 24 * 60, ["2026-05-04", "2026-05-11", "2026-05-18", "2026-05-25"]],
  [365 * 24 * 60, ["2026-07-01", "2026-09-01", "2026-11-01", "2027-01-01", "2027-03-01", "2027-05-01"]],
  [100 * 365 * 24 * 60, ["2040-01-01", "2060-01-01", "2080-01-01", "2100-01-01", "2120-01-01"]],
])("an axis of %i minutes has its ticks on round times", (minutes, ticks) => {
  expect(ticksOf(pageOf([hold("a", 7, minutes)]))).toEqual(ticks);
});

test("only a key with enough holds gets a chart of lengths", () => {
  const many = (key: string, count: number) => Array.from({ length: count }, (_, index) => hold(key, index, 1));
  const html = pageOf([...many("busy", 20), ...many("quiet", 19)]);
  expect(html.match(/(?<=<h3>)\w+/g)).toEqual(["busy"]);
  expect(html.match(/<svg class="holder"/g)).toHaveLength(20);
});

test("a timeline of very many keys and holds stays small, keeps a forced hold, and says what it left out", () => {
  const holds = Array.from({ length: 45_000 }, (_, index) => hold(`k${index % 45}`, index, 1));
  holds[900].endedBy = "other";
  const html = pageOf(holds);
  const lanes = lanesOf(html);
  expect(Object.keys(lanes)).toHaveLength(40);
  expect(Object.values(lanes).flat().length).toBeLessThanOrEqual(20_000);
  expect(lanes.k0.at(-1)).toMatch(/^other 2\+/);
  expect(html).toContain("the 40 lanes with most waiting, out of 45");
});

test(
  "an environment has one lane, and only the freeze is a band, even beside an environment named all",
  inWorld(async ({ client, connection }) => {
    const deploys = createDeployLocks({ ...connection(), environments: ["staging", "all"] });
    await client().acquire("staging");
    await deploys.lock("all");
    await deploys.lock("staging");
    await deploys.withDeployment("staging", () => sleep(MINUTE));
    await deploys.freeze();
    await sleep(MINUTE);
    const html = formatAudit(await client().audit(undefined, { all: true }), "html");
    const lanes = Object.entries(lanesOf(html)).map(([name, bars]) => `${name}: ${bars.length}`);
    expect(lanes).toEqual(["freeze: 1", "deploy all: 1", "deploy staging: 2", "staging: 1"]);
    const [, freezeExtent] = /(left: [^;]+; width: [^;]+); --row: 0" title="freeze/.exec(html);
    expect(html.match(/(?<=<div class="band" style=")[^"]+/g)).toEqual([freezeExtent]);
  }),
);

test(
  "a hold of any kind waited only if something stood in its way",
  inWorld(async ({ client, connection, network }) => {
    // Slow enough that taking a free key takes over a second.
    network.latencyMs = () => 400;
    const [queue, sequence] = [createJobQueue("q", connection()), createSequence("s", connection())];
    await Promise.all([queue.createJob(), sequence.init("a")]);
    await client().acquire("readers", { shared: true });
    await sleep(MINUTE);
    await client().acquire("readers", { shared: true });
    await createDeployLocks({ ...connection(), environments: ["staging"] }).lock("staging");
    await queue.startJob();
    await sequence.wait("a");
    const first = await client().acquire("released");
    void sleep(1000).then(() => first.release());
    await client().acquire("released", { wait: "1m" });
    await client().acquire("expired", { ttl: "6s" });
    await client().acquire("expired", { wait: "1m" });

    const audit = await client().audit(undefined, { all: true });
    expect(audit.holds.filter(({ waitedMs }) => waitedMs > 0)).toHaveLength(9);
    expect(audit.holds.filter(({ uncontended }) => !uncontended).map(({ key }) => key)).toEqual([
      "released",
      "expired",
    ]);
    const waits = [...formatAudit(audit).matchAll(/:\d\d {2}ada(?: for \S+)? +(\S+)/g)].map(
      ([, wait]) => wait !== "0s",
    );
    expect(waits).toEqual([false, false, false, false, false, false, true, false, true]);
  }),
);

test("a long delay is shown even though nobody stood in the way", () => {
  const holds = [0.01, 5].map((wait) => ({ ...hold("a", 10, 1, wait), uncontended: true }));
  expect(formatAudit({ holds, problems: [], asOf: new Date(NOON) })).toMatch(/ada +0s +1m.*\n.*ada +5m +1m/);
});
