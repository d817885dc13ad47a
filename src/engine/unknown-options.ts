// An unknown option of a connection gets a warning, and is otherwise ignored. But if it names another repository or
// prefix than the one in use, as `repo` might, it is refused: the caller would lock where nobody else looks.
import { LockError } from "../support/errors.js";
import type { Log } from "../support/logger.js";
import { excerpt } from "../support/text.js";

/** Where the locks really are. */
interface Whereabouts {
  /** The repository in use, and the run's own if an option outranks that. Absent where a store was given. */
  repositories: string[] | undefined;
  baseUrl: string;
  keyPrefix: string;
}

export function checkUnknownOptions(
  given: object,
  known: string[],
  { repositories, baseUrl, keyPrefix }: Whereabouts,
  log: Log,
): void {
  const unknown = Object.entries(given).filter(([name, value]) => value !== undefined && !known.includes(name)) as [
    string,
    unknown,
  ][];
  const plain = (name: string): string => name.toLowerCase().replace(/[-_]/g, "");
  const hasRepo = unknown.some(([name]) => plain(name) === "repo");
  const parts = (repositories ?? []).flatMap((repository) => repository.split("/"));

  /** The option that was meant, and the values that would name the place in use. */
  const meaningOf = (name: string): [meant: string, inUse: string[]] | undefined => {
    if (/^(key)?prefix$/.test(name)) return ["keyPrefix", [keyPrefix]];
    if (!repositories) return undefined;
    if (/^(base|api)url$/.test(name)) return ["baseUrl", [baseUrl, `${baseUrl}/`]];
    if (/^git(store|url)?$/.test(name)) return ["store", []];
    // On its own, `owner` is more likely a hold's.
    const isPlace = /^repo(sitory)?(name|owner|url)?$/.test(name) || (name === "owner" && hasRepo);
    if (!isPlace) return undefined;
    const role = name.endsWith("owner") ? 0 : 1;
    return ["repository", [...repositories, ...parts.filter((_, index) => index % 2 === role)]];
  };

  for (const [name, value] of unknown) {
    const [meant, inUse = []] = meaningOf(plain(name)) ?? [];
    const shown = `The option "${excerpt(name, 60)}"`;
    if (meant === undefined)
      log.warn(`${shown} is not known, and has no effect. Check its spelling, and where it belongs.`);
    else if (!inUse.some((each) => typeof value === "string" && each.toLowerCase() === value.trim().toLowerCase()))
      throw new LockError(
        "INVALID_INPUT",
        `${shown} is not known, and names another place than the one in use. Give that as "${meant}".`,
      );
  }
}
