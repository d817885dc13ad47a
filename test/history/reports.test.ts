import fc from "fast-check";
import { expect, test } from "vitest";
import { createLocks, formatAudit, memoryStore } from "../../src/index.js";
import { failure, HOSTILE, UNSAFE_IN_A_LOG } from "../helpers/common.js";
import { sleep, virtually } from "../helpers/virtual-clock.js";

const FORMATS = ["table", "json", "csv", "markdown", "html"];

const auditOf = (message: string, actor = "ada") =>
  virtually(async () => {
    const store = memoryStore();
    const inRun = (runId: number) =>
      createLocks({ store, logger: {}, context: { actor, repository: "acme/shop", runId } });
    const locks = inRun(5);
    await locks.withLock("k", { message }, () => sleep(2000));
    await locks.acquire("k");
    await sleep(90_500);
    await inRun(6).release("k", { force: true });
    await locks.acquire("<b>", { ttl: "5s" });
    await sleep(10_000);
    await locks.acquire("k");
    return locks.audit();
  });

const csvRows = (csv: string) => {
  const rows = [[]];
  for (const [, quoted, plain, end] of csv.matchAll(/(?:"((?:[^"]|"")*)"|([^",\n]*))([,\n])/gy)) {
    rows.at(-1).push(quoted?.replaceAll('""', '"') ?? plain);
    if (end === "\n") rows.push([]);
  }
  return rows.slice(0, -1);
};

test("every format has the holds, and marks those that did not end well", async () => {
  const audit = await auditOf('v1, "final"\nreally');
  const [table, json, csv, markdown, html] = FORMATS.map((format) => formatAudit(audit, format));
  expect(table.split("\n").filter((line) => line.startsWith("!"))).toEqual(
    [/forced by ada/, /expired/, /still held/].map((end) => expect.stringMatching(end)),
  );
  expect(table).toMatch(/Median +2s\n95th percentile +1m 30s\nLongest +1m 30s/);
  expect(json).toBe(`${JSON.stringify(audit, undefined, 2)}\n`);
  const [header, first] = csvRows(csv);
  expect(Object.fromEntries(header.map((name, column) => [name, first[column]]))).toMatchObject({
    key: "k",
    acquiredAt: "2026-05-01T10:00:00.000Z",
    durationMs: "2000",
    endedBy: "holder",
    message: 'v1, "final"\nreally',
  });
  expect(markdown).toContain("⚠️ **forced by ada** | [5](https://github.com/acme/shop/actions/runs/5)");
  expect(html.match(/(?<=<i class=")\w+(?=" style="left)/g)).toEqual(["expiry", "holder", "other", "open"]);
  expect(html).not.toMatch(/<script|src=|NaN|undefined/);
});

test("a report's totals count an open hold as its rows do, while the JSON's stats still leave it out", async () => {
  const { holds, ...rest } = await auditOf("");
  const audit = { ...rest, holds, asOf: new Date(holds.at(-1).acquiredAt.getTime() + 3_600_000) };
  const [table, json, , markdown, html] = FORMATS.map((format) => formatAudit(audit, format));
  expect(table).toMatch(/^ada +4 +2 +5s +1h +1h +1h 1m$.*^Longest +1h\nTotal held +1h 1m$/ms);
  expect(markdown).toMatch(/\| 1h \| 1h 1m \|\n.*\| k \| 3 \| 1h 1m \|.*\| ada \|[^\n]* 1h 1m \|\n/s);
  expect(html).toMatch(/Total held<\/dt><dd>1h 1m<.*<td>k<\/td><td>3<\/td><td>1h 1m<.*<td>1h 1m<\/td><\/tr>/s);
  expect(JSON.parse(json).stats).toMatchObject({
    open: 1,
    totalMs: expect.closeTo(97_500, -1),
    longestMs: expect.closeTo(90_500, -1),
  });
});

test("an empty audit is a report too, and an unknown format is an error", async () => {
  const audit = await createLocks({ store: memoryStore() }).audit("k");
  for (const format of FORMATS) expect(formatAudit(audit, format)).not.toMatch(/NaN|Infinity|undefined/);
  expect(formatAudit(audit, "json")).toBe(`${JSON.stringify(audit, undefined, 2)}\n`);
  await failure(() => formatAudit(audit, "pdf"), "INVALID_INPUT");
});

test("a Markdown report stays within a job summary's 1 MiB, and says so", async () => {
  const audit = await auditOf("x".repeat(100));
  const markdown = formatAudit({ ...audit, holds: Array(20_000).fill(audit.holds[0]) }, "markdown");
  expect(Buffer.byteLength(markdown)).toBeLessThan(1024 * 1024);
  expect(markdown).toMatch(/### The newest \d+ holds/);
});

test("a page of many holds is cut and says so, and puts the key with most waiting first", async () => {
  const audit = await auditOf("");
  const holds = Array.from({ length: 2500 }, (_, index) => ({
    ...audit.holds[0],
    key: index % 2 ? "busy" : "calm",
    acquiredAt: new Date(index * 600_000),
    durationMs: [5000, 60_000, 300_000][index % 3],
    waitedMs: index % 2 ? 30_000 : 0,
  }));
  const html = formatAudit({ ...audit, holds }, "html");
  expect(html.match(/<tr class="holder"/g)).toHaveLength(2000);
  expect(html).toContain("the 2,000 newest holds, out of 2,500");
  expect(html).toMatch(/<td>busy<.*<td>10h 25m<\/td><td>30s<.*\n.*<td>calm</);
});

test("stored text stays text in every format", async () => {
  const audit = await auditOf("");
  const pieces = [
    ...HOSTILE.split(" "),
    " ",
    "\n",
    "\r",
    "\t",
    ";",
    ",",
    '"',
    "'",
    "=",
    "+",
    "-",
    "@",
    "\\",
    "|",
    "&",
    "::",
    "www.e.test",
    "a",
  ];
  const text = fc.array(fc.constantFrom(...pieces), { minLength: 1, maxLength: 6 }).map((parts) => parts.join(""));
  const tags = (html: string) => html.match(/<\/?\w+|\s\w+="/g).join();
  const reportsWith = (value: string) => {
    const fields = { actor: value, message: value, resource: value, coversAll: true, runUrl: `javascript:${value}` };
    const holds = audit.holds.map((hold) => ({ ...hold, ...fields }));
    const actors = audit.stats.actors.map((each) => ({ ...each, actor: value }));
    return FORMATS.map((format) =>
      formatAudit({ ...audit, key: value, holds, stats: { ...audit.stats, actors } }, format),
    );
  };
  const plain = reportsWith("a");
  fc.assert(
    fc.property(text, (value) => {
      const reports = reportsWith(value);
      for (const report of reports) expect(report).not.toMatch(UNSAFE_IN_A_LOG);
      const [, json, csv, markdown, html] = reports;
      expect(JSON.parse(json).holds[0].message).toBe(value);
      expect(csvRows(csv).map((row) => row.length)).toEqual(Array(5).fill(14));
      for (const cell of csvRows(csv).flat()) expect(cell).not.toMatch(/(^|;)\s*[=+\-@]/);
      const markup = (report: string) => report.replace(/\\./g, "").replace(/[^|*`<>[\]\n]/g, "");
      expect(markup(markdown)).toBe(markup(plain[3]));
      expect(markdown).not.toMatch(/(?<![a-z0-9])@\w|#\d|:\/\/|www\./i);
      expect(tags(html)).toBe(tags(plain[4]));
    }),
    { seed: 1, numRuns: 400, examples: [[HOSTILE]] },
  );
});
