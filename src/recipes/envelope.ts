// How every recipe's record is written: one field, with what the commit did and the state after it. See docs/format.md.
import * as v from "valibot";
import { findHold, timeOf } from "../engine/record/holds.js";
import type { Kind, Unreadable } from "../engine/record/kind.js";
import { STORED, type Change, type Entry, type State, type Step, type Waiter } from "../engine/record/state.js";
import { leanerLines } from "../engine/wait/line.js";
import { holdsFiles, type Commit } from "../store/store.js";
import {
  describeIssue,
  FORMAT_VERSION,
  formatCommitMessage,
  MAX_GROWN_BYTES,
  newerVersionProblem,
  parseCommitMessage,
  storedSize,
  Timestamp,
} from "../support/commit-message.js";
import { defined } from "../support/objects.js";
import { byteLength, excerpt } from "../support/text.js";

/** This much of the writer's message is kept, where the record has the full text elsewhere or is short of room. */
const EXCERPT_LENGTH = 200;

/** How one recipe's part of the state is stored. */
interface Layout<S extends State, Stored> {
  /** The recipe's branches begin `<name>__`, and its records have the field `branch_lock_<name>`. */
  name: string;
  schema: v.GenericSchema<unknown, Stored>;
  /**
   * The extra fields of the recipe's waiters. Absent if its line is not stored, but follows from the rest of its state.
   */
  waiter?: v.ObjectEntries;
  /**
   * The most bytes that the line may take. An older release cannot shorten a line, so it needs the rest for its own
   * writes.
   */
  lineBytes?: number;
  /** The events that make the state larger, and are refused if the record is full. Every other event always fits. */
  adding: string[];
  /** `date` is the commit's, to the millisecond where its writer noted that. */
  read(stored: Stored, commit: Commit, change: Change, date: number): S;
  write(state: S): object;
}

const Envelope = v.looseObject({
  version: v.literal(FORMAT_VERSION),
  commit: v.string(),
  at: v.optional(Timestamp, 0),
  ...STORED.change,
  details: v.optional(v.record(v.string(), v.unknown())),
  state: v.looseObject({}),
});

export function codecOf<S extends State, Stored>(
  layout: Layout<S, Stored>,
): Pick<Kind<S>, "name" | "repairAdvice" | "decode" | "encode"> {
  const field = `branch_lock_${layout.name}`;

  // An older release copies this field without updating it. Its `commit` then differs from the record's own.
  const Waiting = v.object({
    commit: v.string(),
    line: v.optional(v.array(v.looseObject({ ...STORED.waiter, ...layout.waiter }))),
    ...STORED.pace,
  });

  /**
   * Adds the stored line and its times to a state. If they cannot be read they are dropped, since they decide only
   * order.
   */
  function withWaiting(state: S, stored: unknown, commitId: string, date: number): S {
    const { commit, line = state.line, ...times } = v.is(Waiting, stored) ? stored : { commit: "" };
    const takenAt = state.holders.at(-1)?.acquiredAt;
    if (commit === commitId) return { ...state, line, openSince: date, ...defined(times) };
    return { ...state, line, ...times, at: date, openSince: date, takenAt };
  }

  function decode(commit: Commit): Entry<S> | Unreadable {
    if (holdsFiles(commit)) return { kind: "foreign", problem: "it holds files" };
    const part = parseCommitMessage(commit.message)?.[field];
    const newer = newerVersionProblem(part);
    if (newer) return { kind: "newer", problem: newer };
    const envelope = v.safeParse(Envelope, part);
    if (!envelope.success) return { kind: "corrupt", problem: "it has no such record" };
    const { version, commit: commitId, state: inner, by = { actor: "", message: "" }, ...rest } = envelope.output;
    const { at, event, id, waitedMs, ended, forced, job, details, ...outer } = rest;
    const stored = v.safeParse(layout.schema, inner);
    if (!stored.success) return { kind: "corrupt", problem: describeIssue(stored.issues) };
    const change = { event, by, id, waitedMs, ended, forced, job, details };
    const date = timeOf(commit, at);
    const state = {
      ...withWaiting(layout.read(stored.output, commit, change, date), inner.waiting, commitId, date),
      name: typeof inner.name === "string" ? inner.name : undefined,
      unknown: { outer, inner },
    };
    return { state, change, date };
  }

  function encode({ state, change }: Step<S>, commit: string, name: string): string | undefined {
    const { subject = name, by, details, ...rest } = change;
    const { at, openSince, takenAt, recentMs, writes } = state;
    const times = { at, openSince, takenAt, recentMs, writes };
    const isShort = (line: Waiter[]): boolean => !layout.lineBytes || storedSize(line) <= layout.lineBytes;
    const kept = isShort(state.line) ? state.line : leanerLines(state.line).find(isShort);
    if (!kept && change.event === "wait") return undefined;
    const format = (message: string, shown: Change["details"], line = kept ?? state.line): string =>
      formatCommitMessage(`${change.event} by ${by.actor}: ${subject}`, {
        [field]: {
          version: FORMAT_VERSION,
          commit,
          at,
          ...rest,
          by: { ...by, message: message || undefined },
          details: shown,
          ...state.unknown?.outer,
          state: {
            ...state.unknown?.inner,
            name: state.name,
            ...layout.write(state),
            waiting: line.length > 0 ? { commit, line: layout.waiter && line, ...times } : undefined,
          },
        },
      });
    // A new hold has its full message in the state, and a job has it in the details. Neither is stored twice.
    const isElsewhere = findHold(state, change.id ?? "") !== undefined || details?.message !== undefined;
    const brief = excerpt(by.message, EXCERPT_LENGTH);
    const message = format(isElsewhere ? brief : by.message, details);
    const fits = (text: string): boolean => byteLength(text) <= MAX_GROWN_BYTES;
    if (fits(message)) return message;
    const leaner = leanerLines(kept ?? state.line).map((line) =>
      format(brief, { ...details, message: undefined }, line),
    );
    return leaner.find(fits) ?? (layout.adding.includes(change.event) ? undefined : leaner.at(-1));
  }

  const repairAdvice = "Choose another name, or push a commit that has the last good record as its message";
  return { name: layout.name, repairAdvice, decode, encode };
}
