/** What an entry of a list, history or audit is about, when the result covers recipes as well as keys. */
export interface Subject {
  /**
   * `"lock"` is a key, `"environment"` is a sticky lock on an environment, and `"deploy"` is the whole record of deploy
   * locks. Later releases may add kinds.
   */
  kind: "lock" | "environment" | "deployment" | "freeze" | "deploy" | "queue" | "sequence";
  /** The name of the key, the environment, the queue or the sequence. The freeze is named `"all"`. */
  key: string;
  /** A queue's job, as `"job 3"`, a turn's id, or a freeze's label. */
  item?: string;
  /** The `name` of the deploy locks, where they were given one. */
  project?: string;
}

/**
 * A subject's name for display: `production` for a key, and with its kind for a recipe, as in `queue mail, job 3`.
 * @internal
 */
export function nameOf({ kind = "lock", key, item, project }: Partial<Subject> & { key: string }): string {
  if (kind === "lock") return key;
  return `${kind === "freeze" ? kind : `${kind} ${key}`}${project ? ` of ${project}` : ""}${item ? `, ${item}` : ""}`;
}
