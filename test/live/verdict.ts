// What the audit of a run of the live workflow must show.
import type { Audit, AuditedHold } from "../../src/index.js";

/** Only a commit's whole second comes from GitHub's clock. The fraction is its writer's estimate. */
const secondOf = (date?: Date) => (date ? Math.floor(date.getTime() / 1000) : Infinity);
const nameOf = ({ kind, item, message }: AuditedHold) => `the ${kind}'s hold "${item ?? message}"`;

/** `holds` are those of one key, queue or sequence, oldest first. */
function overlapsIn(holds: AuditedHold[]) {
  return holds.flatMap((later, index) =>
    holds
      .slice(0, index)
      .filter((earlier) => secondOf(earlier.releasedAt) > secondOf(later.acquiredAt))
      .map((earlier) => `${nameOf(later)} began before ${nameOf(earlier)} had ended`),
  );
}

/** Answers what is wrong, one line each. `legs` are in the order of their turns. */
export function faultsIn({ holds, problems }: Pick<Audit, "holds" | "problems">, legs: string[]) {
  const [key, queue, turns] = ["lock", "queue", "sequence"].map((kind) => holds.filter((hold) => hold.kind === kind));
  const faults = [
    ...problems.map(({ sha, problem }) => `the commit ${sha} cannot be read: ${problem}`),
    ...[key, queue, turns].flatMap(overlapsIn),
    ...holds
      .filter(({ endedBy }) => endedBy !== "holder")
      .map((hold) => `${nameOf(hold)} was not released by its holder`),
  ];
  function expectList(what: string, found: string[], expected: string[]) {
    if (found.join() !== expected.join()) faults.push(`${what} were [${found}], and should be [${expected}]`);
  }
  const holders = (some: AuditedHold[]) => some.map(({ message }) => message).sort();
  // After the gate, each leg holds the key twice: by the action, for which it must have waited, and by the command.
  const [firstRound, secondRound] = [key.slice(1, 1 + legs.length), key.slice(1 + legs.length)];
  expectList(
    "the legs that waited for the gate",
    holders(firstRound.filter(({ waitedMs }) => waitedMs)),
    legs.toSorted(),
  );
  expectList("the key's later holders", holders(secondRound), legs.toSorted());
  expectList(
    "the queue's jobs",
    queue.map(({ item, outcome }) => `${item} ${outcome}`),
    legs.map((_, index) => `job ${index + 1} finished`),
  );
  expectList(
    "the turns",
    turns.map(({ item, outcome }) => `${item} ${outcome}`),
    legs.map((leg) => `${leg} done`),
  );
  return faults;
}
