// A branch's changes as the server saw them, with each record read as plain JSON. Nothing here uses the library.
import { jsonOf } from "../helpers/repository.js";
import type { World } from "./world.js";

function partsOf(record, sha: string) {
  const recipe = record.branch_lock_deploy ?? record.branch_lock_queue;
  if (recipe) {
    const { held, worker, waiting } = recipe.state;
    const holders = held ?? (worker && worker.lapsed !== (worker.expiresAt ?? 0) ? [worker] : []);
    return { change: recipe, holders, line: waiting?.line ?? [], text: recipe.by.message };
  }
  const foreign = { holders: record.state === "lock" ? [{ id: sha, isForeign: true }] : [], line: [], change: {} };
  const { change, holders, line } = record.branch_lock ?? foreign;
  return { change, holders, line, text: (change.by ?? record).message };
}

export const commitIdIn = (message = "") => /"commit":"(\w+)"/.exec(message)?.[1];

/** Oldest first. */
export function logOf(world: World, branch: string) {
  let before = { holders: [], line: [] };
  const missing = (from, to) => from.filter(({ id }) => !to.some((each) => each.id === id));
  const earlier = [];
  return world.repo.moves
    .filter((move) => move.branch === branch)
    .map(({ at, to, token }) => {
      const parts = partsOf(to ? jsonOf(to) : {}, to?.sha);
      // A hold that lapsed before it was handed over is taken anew, under the same id. The id is left to the last.
      if (["lock", "deploy", "start", "recover"].includes(parts.change.event))
        for (const hold of earlier.filter(({ id }) => id === parts.change.id)) hold.id += ` before ${at}`;
      earlier.push(...parts.holders);
      const entry = {
        ...parts,
        at,
        /** Over REST and git a commit is made first, and lands later. */
        draftedAt: world.draftedAt.get(to?.message) ?? at,
        /** When its writer decided on it. A mutation may land long after that. */
        sentAt: world.sentAt.get(commitIdIn(to?.message)) ?? world.draftedAt.get(to?.message) ?? at,
        token,
        isRemoval: !to,
        /** The call that wrote it, where that took a hold or joined the line. */
        call: world.calls.findLast(
          ({ client, options, startedAt }) =>
            client.name === token &&
            startedAt <= at &&
            (options.message ?? options.reason) === (parts.text || undefined),
        ),
        taken: missing(parts.holders, before.holders),
        ended: missing(before.holders, parts.holders),
        joined: missing(parts.line, before.line),
        left: missing(before.line, parts.line),
      };
      before = parts;
      return entry;
    });
}

export type Log = ReturnType<typeof logOf>;

export const takingOf = (log: Log, id: string) => log.find(({ taken }) => taken.some((hold) => hold.id === id));
export const endingOf = (log: Log, id: string) => log.find(({ ended }) => ended.some((hold) => hold.id === id));
export const heldAt = (log: Log, time: number) => log.findLast(({ at }) => at <= time)?.holders ?? [];
export const clientOf = (world: World, token: string) => world.clients.find(({ name }) => name === token);
