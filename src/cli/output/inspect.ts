// What check, list, history and audit print. With a `Screen` the layout is for a person, and without one for a script.
import type { Audit } from "../../history/audit.js";
import type { HistoryEntry } from "../../history/entries.js";
import * as content from "../../history/report/content.js";
import type { Standing } from "../../history/standing.js";
import type { LockStatus } from "../../lock/status.js";
import { describeHolders, type Holder } from "../../support/holder.js";
import { nameOf } from "../../support/subject.js";
import { excerpt, safeLine } from "../../support/text.js";
import { formatTime } from "../../support/time.js";
import type { Screen } from "./screen.js";

/** In a pipe a reason is cut to this length, so that an entry stays about one line long. */
const MESSAGE_LENGTH = 100;
/** The width of the time column, which fits its longest value, "23 months ago". */
const WHEN_WIDTH = 13;

const joined = (parts: (string | false | undefined)[], gap: string): string => parts.filter(Boolean).join(gap);

export function statusLines({ key, locked, holders, waiters }: LockStatus, screen: Screen | undefined): string[] {
  const when = (time: Date): string => screen?.when(time) ?? formatTime(time);
  const below = (text: string | undefined): string[] => (screen && text ? screen.wrap(text, "    ") : []);
  const headline = `${key} is ${locked ? "locked" : "free"}`;
  return [
    ...(screen?.wrap(headline) ?? [headline]),
    ...holders.flatMap((holder) => {
      const facts = joined(
        [holder.id && `id ${holder.id}`, holder.expiresAt && `expires ${when(holder.expiresAt)}`],
        ", ",
      );
      if (!screen) return `  held by ${describeHolders([holder])}${facts && ` [${facts}]`}`;
      return [...screen.wrap(screen.holder(holder), "  held by "), ...below(facts), ...below(holder.runUrl)];
    }),
    ...waiters.flatMap(({ actor = "someone", since, runUrl }, place) => {
      const lead = `  ${place + 1}. in line: `;
      if (!screen) return `${lead}${actor} since ${when(since)}${runUrl ? ` (${runUrl})` : ""}`;
      return [...screen.wrap(`${actor}, ${when(since)}`, lead), ...below(runUrl)];
    }),
  ];
}

/** The rows that `list` prints, with the header first. */
export function listTable(
  statuses: (LockStatus & Partial<Standing>)[],
  all: boolean | undefined,
  screen: Screen | undefined,
): string[][] {
  const withFullMessage = (holder: Holder): string =>
    joined([describeHolders([{ ...holder, message: "" }]), holder.message], ": ");
  const describe = (holders: Holder[]): string =>
    screen || all
      ? holders.map((holder) => screen?.holder(holder) ?? withFullMessage(holder)).join("; ")
      : describeHolders(holders);
  const rows = statuses.map(({ kind = "lock", key, item, project, locked, holders, waiters, pending, problem }) => [
    ...(all ? [kind] : []),
    joined([key, project], " of "),
    problem ? "corrupt" : locked ? "locked" : "free",
    String(pending?.length ?? waiters.length),
    problem ??
      joined(
        [item, describe(holders.map((each) => (each.owner === item ? { ...each, owner: undefined } : each)))],
        ": ",
      ),
  ]);
  return [[...(all ? ["KIND", "NAME"] : ["KEY"]), "STATE", "WAITING", "HELD BY"], ...rows];
}

export function entryLines(entry: HistoryEntry, screen: Screen | undefined): string[] {
  const { date, sha, event, actor, owner, message, runUrl, forced, key, item } = entry;
  const subject = key !== undefined && nameOf({ ...entry, key });
  const whose = owner !== undefined && owner !== actor && owner !== item && `(owner ${owner})`;
  const lead = (when: string): string => [when, sha.slice(0, 7), safeLine(event).padEnd(subject ? 8 : 7)].join("  ");
  if (!screen) {
    const reason = subject ? message : excerpt(message, MESSAGE_LENGTH);
    return [
      safeLine(joined([lead(formatTime(date)), subject, actor, forced && "(forced)", whose, reason, runUrl], "  ")),
    ];
  }
  const who = joined([subject, forced && "forced", (subject || forced) && "by", actor, whose], " ");
  return [
    ...screen.wrap(joined([who, message], ": "), `${lead(screen.when(date).padEnd(WHEN_WIDTH))}  `),
    ...(runUrl ? screen.wrap(runUrl, "    ") : []),
  ];
}

/** The audit as tables that fit the screen. The totals come last, so that they stay in view. */
export function* auditOnScreen(audit: Audit, screen: Screen): Generator<string> {
  const hasKeys = audit.key === undefined || audit.all;
  function* rows(): Generator<string[]> {
    yield ["", "Taken", ...(hasKeys ? ["Key"] : []), "Actor", "Waited", "Held", "Ended", "Message"];
    for (const hold of audit.holds) {
      const { Key, Actor, Waited, Held, Ended, Run } = content.holdCells(hold, audit);
      const [mark, when] = [content.outcomeOf(hold) === "holder" ? "" : "!", screen.when(hold.acquiredAt)];
      const reason = joined([hold.message, Run && `(${/^\d/.test(Run) ? "run " : ""}${Run})`], " ");
      yield [mark, when, ...(hasKeys ? [Key] : []), Actor, Waited, Held, Ended, reason];
    }
  }
  const figures = [content.groupRows(content.groupsOf(audit)), content.actorRows(audit), content.summaryOf(audit)];
  // `Screen.table` treats the last column as a message, and may move it under its row. The tables of figures have no
  // message, so every table gets an empty last column.
  const tables = [rows, ...figures.map((table) => () => table.map((row) => [...row, ""]))];

  for (const line of [content.titleOf(audit), ...content.scopeLines(audit)]) yield* screen.wrap(line, "", "");
  if (audit.holds.length === 0) yield "No holds.";
  else
    for (const table of tables) {
      yield "";
      yield* screen.table(table);
    }
  for (const line of content.problemLines(audit)) yield* screen.wrap(line);
}
