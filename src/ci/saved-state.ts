// The notes that a step leaves for its post step. The step appends each to the file GITHUB_STATE, and the runner hands
// them to the post step as STATE_* variables. A note that a later step may act on is also exported through GITHUB_ENV.
import { appendFileSync } from "node:fs";
import * as v from "valibot";
import type { Commit } from "../store/store.js";
import { wordedError } from "../support/errors.js";
import { byteLength, messageOf } from "../support/text.js";
import type { Wording } from "../support/wording.js";
import { variable } from "./context.js";
import { leaveMarker, requestMarker, watchMarkers } from "./post-marker.js";

/** An acquisition that a post step is to undo. */
export interface Pending {
  store: string;
  kind?: string | undefined;
  prefix: string;
  /** The record's name. */
  key: string;
  /** The name that the caller knows the hold by, where that is not the record's. */
  subject?: string | undefined;
  id: string;
  /** Set once the hold was handed to its caller. `isBound` says that it ends with the job or run in any case. */
  held?: { isBound: boolean } | undefined;
  /** The commit that has the hold, so that the post step need not read it. */
  head?: Commit | undefined;
  /** What else the kind needs, to record an outcome. */
  note?: Record<string, string | undefined> | undefined;
}

/** Where acquisitions are noted for a post step. */
export interface Journal {
  save(pending: Pending): void;
  /** Shows a note, or a change to it, to the later steps of the job. Its post step sees the change too. */
  share(pending: Pending): void;
  forget(id: string): void;
  /** This step's notes, or in a post step those of its main step. */
  pending(): Pending[];
  /** The notes that this step and earlier steps of the job have shared. */
  shared(): Pending[];
  /** Whether this step's post step has begun, though this process is still running. See `post-marker.ts`. */
  isStepOver(): boolean;
}

const SAVED = "branch_lock_";
const SHARED = "BRANCH_LOCK_NOTE_";
/** The value of a shared note that needs no more. */
const ENDED = "ended";
/** Windows allows an environment variable 32,767 characters. A longer note drops its head, which costs one read. */
const MAX_BYTES = 16 * 1024;

const Saved = v.pipe(
  v.string(),
  v.parseJson(),
  v.object({
    store: v.string(),
    kind: v.optional(v.string()),
    prefix: v.string(),
    key: v.string(),
    subject: v.optional(v.string()),
    id: v.string(),
    held: v.optional(v.object({ isBound: v.boolean() })),
    note: v.optional(v.record(v.string(), v.string())),
    head: v.optional(
      v.pipe(
        v.object({
          sha: v.string(),
          parent: v.optional(v.string()),
          message: v.string(),
          date: v.number(),
          tree: v.string(),
        }),
        v.transform((head) => ({ ...head, parent: head.parent })),
      ),
    ),
  }),
);

export function savedState(): Journal {
  const [stateFile, envFile] = [variable("GITHUB_STATE"), variable("GITHUB_ENV")];
  const [own, shared] = [notesIn(`STATE_${SAVED}`), notesIn(SHARED)];
  for (const [id, { head }] of own) {
    const changed = shared.get(id);
    if (changed) own.set(id, { ...changed, head });
    else if (variable(SHARED + id.toUpperCase()) === ENDED) own.delete(id);
  }
  leaveMarker();
  // In both files, a later line for the same name replaces an earlier one.
  const exportNote = (id: string, value: string): void => {
    if (envFile) appendFileSync(envFile, `${SHARED}${id.toUpperCase()}=${value}\n`);
  };

  return {
    save(pending: Pending): void {
      const whole = JSON.stringify(pending);
      const value = byteLength(whole) <= MAX_BYTES ? whole : JSON.stringify({ ...pending, head: undefined });
      try {
        if (!stateFile) throw new Error("GITHUB_STATE is not set.");
        if (own.size === 0) requestMarker(stateFile);
        appendFileSync(stateFile, `${SAVED}${pending.id}=${value}\n`);
      } catch (cause) {
        const wording: Wording = (words) =>
          `${words.subject("postUnlock")} works only inside an action's step. Use ${words.isLibrary ? "withLock" : '"branch-lock run"'} elsewhere. ${messageOf(cause)}`;
        throw wordedError("INVALID_INPUT", wording, { key: pending.key, option: "postUnlock", cause });
      }
      own.set(pending.id, pending);
    },
    share(pending: Pending): void {
      shared.set(pending.id, pending);
      if (own.has(pending.id)) own.set(pending.id, pending);
      exportNote(pending.id, JSON.stringify({ ...pending, head: undefined }));
    },
    forget(id: string): void {
      const [wasOwn, wasShared] = [own.delete(id), shared.delete(id)];
      try {
        if (wasOwn && stateFile) appendFileSync(stateFile, `${SAVED}${id}=\n`);
        if (wasShared) exportNote(id, ENDED);
      } catch {
        // The post step then releases an id that holds nothing, which is harmless.
      }
    },
    pending: () => [...own.values()],
    shared: () => [...shared.values()],
    isStepOver: watchMarkers(),
  };
}

/** The notes in the variables whose names begin with `prefix`, by id. Windows ignores the case of those names. */
function notesIn(prefix: string): Map<string, Pending> {
  const notes = new Map<string, Pending>();
  for (const [name, value] of Object.entries(process.env)) {
    const saved = name.toLowerCase().startsWith(prefix.toLowerCase()) ? v.safeParse(Saved, value) : undefined;
    if (saved?.success) notes.set(saved.output.id, saved.output);
  }
  return notes;
}
