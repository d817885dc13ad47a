// What the command line adds to histories: dates as people type them, and output for a terminal.
import { expect, test } from "vitest";
import { parseTime } from "../../src/cli/parse/dates.js";
import { auditOnScreen, entryLines, listTable, statusLines } from "../../src/cli/output/inspect.js";
import { Screen } from "../../src/cli/output/screen.js";
import { createLocks, memoryStore } from "../../src/index.js";
import { all, HOSTILE, UNSAFE_IN_A_LOG } from "../helpers/common.js";
import { command } from "../helpers/command.js";
import { startServer } from "../helpers/http.js";
import { lockActionMessage } from "../helpers/repository.js";

/** A Tuesday. */
const NOW = Date.parse("2026-03-31T12:00:00Z");

test.each([
  ["2026-03-30T00:00", ["yesterday", " Yesterday ", "monday", "last Mon", "2026-03-30", "2026/3/30", "20260330"]],
  [
    "2026-03-30T00:00",
    ["30 March 2026", "Mar 30th, 2026", "30 mar", "30/03/2026", "3/30/2026", "30.3.2026", "30-Mar-2026"],
  ],
  ["2026-03-29T12:00", ["2 days ago", "2d", "48H", "2.days.ago", "@1774785600", "sunday at 12pm"]],
  [
    "2026-03-30T15:00",
    ["yesterday 3pm", "2026-03-30T15:00Z", "2026-03-30 17:00 +02:00", "2026-03-30T10:00:00.000-0500"],
  ],
  [
    "2026-03-30T15:00",
    ["Mon, 30 Mar 2026 15:00:00 GMT", "Mon Mar 30 17:00:00 2026 +0200", "Mon Mar 30 15:00:00 UTC 2026"],
  ],
  ["2026-03-30T15:00", ["Mon Mar 30 2026 17:00:00 GMT+0200 (Central European Summer Time)", "March 30, 2026, 3:00 PM"]],
  ["2026-03-31T11:00", ["an hour ago", "11:00", "today 11am"]],
  ["2026-02-28T12:00", ["1 month ago", "last month"]],
  ["2025-12-01T00:00", ["1 Dec", "2025-12", "December 2025"]],
])("%s can be written as %j", (time, spellings) => {
  for (const text of spellings) expect(parseTime(text, "start", NOW).date, text).toEqual(new Date(`${time}Z`));
});

test.each([
  ["01/02/2026", "2026-02-01 or 2026-01-02"],
  ["13/02/26", "whole year"],
  ["2026-03-30 10:00 CST", "several offsets"],
  ["2026-02-30", "no such day"],
  ["2026-03-30 25:00", "no such time"],
  ...["", "7", "soon", "in 2 days", "2 may be", "99999999999 years ago"].map((text) => [text, "Write 2026-05-01"]),
])("%j is refused with the cause", (text, cause) => expect(() => parseTime(text, "start", NOW)).toThrow(cause));

test("a day's end is its last moment, and only a time with no zone has one assumed", () => {
  expect(parseTime("yesterday", "end", NOW)).toEqual({
    date: new Date("2026-03-30T23:59:59.999Z"),
    isZoneAssumed: true,
  });
  expect(["10:00", "10:00Z", "2d"].map((text) => parseTime(text, "end").isZoneAssumed)).toEqual([true, false, false]);
});

test("on a terminal times are relative, lines fit, and the reason is whole and harmless", async () => {
  const context = { actor: "a-very-long-login[bot]", repository: "acme/shop", runId: 25157971369 };
  const [locks, key] = [createLocks({ store: memoryStore(), context }), "envs/production/".repeat(6) + "vpc"];
  const reason = `${"because ".repeat(30)}${"錠".repeat(50)} end`;
  await locks.acquire(key, { message: reason, ttl: "3h" });
  await locks.acquire("hostile", { message: `${"x".repeat(70)} ${HOSTILE}` });
  const screen = new Screen(80, Date.now() + 301_000);
  const statuses = await locks.list();
  for (const lines of [
    statuses.flatMap((status) => statusLines(status, screen)),
    [...screen.table(() => listTable(statuses, false, screen))],
    (await all(locks.history(undefined, { all: true }))).flatMap((entry) => entryLines(entry, screen)),
    [...auditOnScreen(await locks.audit(), screen)],
  ]) {
    expect(lines.filter((line) => line.replaceAll("錠", "##").length > 80)).toEqual([]);
    expect(lines.join("").replaceAll(" ", "")).toContain(reason.replaceAll(" ", ""));
    expect(lines.join("\n")).toContain("5 min ago");
    expect(lines.join("\n")).not.toMatch(UNSAFE_IN_A_LOG);
  }
});

test("check shows a waiter's run, where that is known", () => {
  const waiter = {
    id: "1",
    actor: "bob",
    since: new Date(NOW),
    priority: 0,
    shared: false,
    runUrl: "https://ci.test/7",
  };
  const status = { key: "k", locked: false, holders: [], waiters: [waiter] };
  expect([undefined, new Screen(80, NOW + 300_000)].map((screen) => statusLines(status, screen).slice(1))).toEqual([
    ["  1. in line: bob since 2026-03-31T12:00:00Z (https://ci.test/7)"],
    ["  1. in line: bob, 5 min ago", "    https://ci.test/7"],
  ]);
});

test("the command mentions what it left out, says which zone it took, and its gate is not fooled by a lagging read", async () => {
  const server = await startServer();
  const env = { GITHUB_API_URL: server.url, GITHUB_REPOSITORY: "acme/shop", GITHUB_TOKEN: "token" };
  const cli = (...args: string[]) => command(args, { env });
  await cli("queue", "create-job", "mail");
  expect(await cli("audit", "--json", "--since", "yesterday")).toMatchObject({
    stdout: expect.stringContaining('"holds": []'),
    stderr: expect.stringMatching(/is in UTC\.\nLeft out: 1 queue\. Add --all/),
  });
  const { stdout, stderr } = await cli("history", "--all", "--json");
  expect([JSON.parse(stdout), stderr]).toMatchObject([[{ kind: "queue", key: "mail", item: "job 1" }], ""]);

  server.repo.append("lock__k", lockActionMessage("unlock"));
  server.repo.moves.at(-1).at = 0;
  server.repo.append("lock__k", lockActionMessage("lock"));
  const checkWithOneStaleRead = (...flags: string[]) => {
    const lags = [3_600_000];
    server.github.lagMs = () => lags.pop() ?? 0;
    return cli("check", "k", ...flags);
  };
  expect(await checkWithOneStaleRead()).toMatchObject({ code: 0, stdout: "k is free\n" });
  expect(await checkWithOneStaleRead("--fail-if-locked")).toMatchObject({
    code: 75,
    stdout: expect.stringMatching(/^k is locked/),
  });
  server.close();
});
