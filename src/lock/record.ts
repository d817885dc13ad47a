// The stored format, version 1: lock-action's fields, and `branch_lock`. See docs/format.md.
import * as v from "valibot";
import type { Who } from "../ci/caller.js";
import { timeOf } from "../engine/record/holds.js";
import type { Unreadable } from "../engine/record/kind.js";
import {
  STORED,
  UNUSED,
  type Change,
  type Entry,
  type Hold,
  type Mode,
  type State,
  type Step,
  type Waiter,
} from "../engine/record/state.js";
import { leanerLines } from "../engine/wait/line.js";
import { holdsFiles, type Commit } from "../store/store.js";
import {
  describeIssue,
  FORMAT_VERSION,
  formatCommitMessage,
  Integer,
  MAX_GROWN_BYTES,
  MAX_RECORD_BYTES,
  newerVersionProblem,
  parseCommitMessage,
} from "../support/commit-message.js";
import { byteLength, excerpt } from "../support/text.js";

/** Of each older holder's message, a record keeps this much. A hundred holders then fit in it. */
const EXCERPT_LENGTH = 60;

/** Says whether a hold can share its key, and with how many. */
export interface LockMode extends Mode {
  shared?: boolean | undefined;
  maxHolders?: number | undefined;
}

export interface LockState extends State {
  holders: (Hold & LockMode)[];
  line: (Waiter & LockMode)[];
  /** The highest ordinal that has held the key. */
  ordinal?: number | undefined;
  /** Where the search for the ordinal stopped. This commit or an earlier one may record a higher ordinal. */
  unsearched?: string | undefined;
}

interface LockEntry extends Entry<LockState> {
  /** Absent if lock-action wrote the commit. */
  isOurs?: true;
}

export function isOurs(record: LockEntry | Unreadable): record is LockEntry & { isOurs: true } {
  return "isOurs" in record;
}

const mode = { shared: v.optional(v.boolean()), maxHolders: v.optional(v.pipe(Integer, v.minValue(1))) };

const Outer = v.looseObject({
  message: v.optional(v.string(), ""),
  state: v.picklist(["lock", "unlock"]),
  actor: v.optional(v.string(), ""),
  github_actions_workflow_run_url: v.optional(v.string()),
  pull_request_number: v.nullish(Integer),
  branch_lock: v.optional(
    v.looseObject({
      version: v.literal(FORMAT_VERSION),
      commit: v.string(),
      change: v.object(STORED.change),
      holders: v.array(v.looseObject({ ...STORED.hold, ...mode })),
      line: v.array(v.looseObject({ ...STORED.waiter, ...mode })),
      fencingToken: v.optional(Integer),
      ordinal: v.optional(Integer),
      unsearched: v.optional(v.pipe(v.string(), v.regex(/^[0-9a-f]+$/))),
      name: v.optional(v.string()),
      ...STORED.pace,
    }),
  ),
});

export function decodeRecord(commit: Commit): LockEntry | Unreadable {
  if (holdsFiles(commit)) return { kind: "foreign", problem: "it holds files" };
  const json = parseCommitMessage(commit.message);
  if (!json) return { kind: "corrupt", problem: "its message ends in no JSON object" };
  const recipe = json.state === undefined && Object.keys(json).find((field) => field.startsWith("branch_lock_"));
  if (recipe) return { kind: "foreign", problem: `it holds a ${recipe.slice("branch_lock_".length)} record` };
  const newer = newerVersionProblem(json.branch_lock);
  if (newer) return { kind: "newer", problem: newer };
  const parsed = v.safeParse(Outer, json);
  if (!parsed.success) return { kind: "corrupt", problem: describeIssue(parsed.issues) };

  const {
    message,
    state: word,
    actor,
    github_actions_workflow_run_url,
    pull_request_number,
    branch_lock,
    ...outer
  } = parsed.output;
  const described: Who = {
    actor,
    message,
    runUrl: github_actions_workflow_run_url || undefined,
    pullRequest: pull_request_number ?? undefined,
  };
  if (!branch_lock) {
    const holders = word === "lock" ? [{ ...described, acquiredAt: commit.date }] : [];
    const state = { ...UNUSED, holders, at: commit.date, unknown: { outer, inner: {} } };
    return { state, change: { event: word, by: described }, date: commit.date };
  }

  // Any field that is not named here is a later release's, and is carried along.
  const {
    version,
    commit: commitId,
    name,
    at,
    change,
    holders,
    line,
    fencingToken,
    ordinal,
    unsearched,
    openSince,
    takenAt,
    recentMs,
    writes,
    ...inner
  } = branch_lock;
  if ((word === "lock") !== holders.length > 0)
    return { kind: "corrupt", problem: `its state "${word}" contradicts its holders` };
  const date = timeOf(commit, at);
  const state: LockState = {
    name,
    holders: holders.map((hold, index) => ({
      ...hold,
      message: index === holders.length - 1 ? message : hold.message,
      acquiredAt: hold.acquiredAt ?? date,
    })),
    line,
    fencingToken,
    ordinal,
    unsearched,
    at,
    openSince: openSince ?? date,
    takenAt,
    recentMs,
    writes,
    unknown: { outer, inner },
  };
  return { isOurs: true, state, change: { ...change, by: change.by ?? described }, date };
}

/**
 * The commit message. Where the record is too large, what safety does not need is left out. Undefined
 * if a change that adds a holder or a waiter does not fit even so; every other change always fits.
 */
export function encodeRecord({ state, change }: Step<LockState>, commitId: string): string | undefined {
  const adds = change.event === "lock" || change.event === "wait";
  const full = format(state, change, commitId);
  const fits = (message: string): boolean => byteLength(message) <= (adds ? MAX_GROWN_BYTES : MAX_RECORD_BYTES);
  if (fits(full)) return full;

  const holders = state.holders.map((hold, index) =>
    index === state.holders.length - 1 ? hold : { ...hold, message: "" },
  );
  const leanChange =
    change.event === "lock"
      ? change
      : { ...change, by: { ...change.by, message: excerpt(change.by.message, EXCERPT_LENGTH) } };
  const leaner = leanerLines(state.line).map((line) => format({ ...state, holders, line }, leanChange, commitId));
  return leaner.find(fits) ?? (adds ? undefined : leaner.at(-1));
}

function format({ holders, unknown, openSince, ...rest }: LockState, change: Change, commitId: string): string {
  // The outer fields are the ones that lock-action reads. They describe the newest holder, or if there is none, the
  // writer.
  const newest = holders.at(-1);
  const described = newest ?? change.by;
  return formatCommitMessage(`${change.event} by ${change.by.actor}: ${change.by.message}`, {
    message: described.message,
    state: newest ? "lock" : "unlock",
    actor: described.actor,
    github_actions_workflow_run_url: described.runUrl ?? "",
    pull_request_number: described.pullRequest,
    ...unknown?.outer,
    branch_lock: {
      version: FORMAT_VERSION,
      commit: commitId,
      change: { ...change, by: newest && change.event !== "lock" ? withoutEmptyMessage(change.by) : undefined },
      holders: holders.map((hold) =>
        withoutEmptyMessage({ ...hold, message: hold === newest ? "" : excerpt(hold.message, EXCERPT_LENGTH) }),
      ),
      ...rest,
      openSince: rest.line.length > 0 ? openSince : undefined,
      ...unknown?.inner,
    },
  });
}

function withoutEmptyMessage(who: Who): Partial<Who> {
  return { ...who, message: who.message || undefined };
}
