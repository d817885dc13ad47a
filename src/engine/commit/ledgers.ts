// Finds and lists the records of one kind, whose branches share a prefix.
import { branchPartOf, parseKey } from "../../store/branch-name.js";
import type { Commit } from "../../store/store.js";
import { setRecent } from "../../support/objects.js";
import type { Operation } from "../../support/operation.js";
import { isReadable, type Kind } from "../record/kind.js";
import type { State } from "../record/state.js";
import type { Connection } from "./connection.js";
import { Ledger } from "./ledger.js";
import { nameIn } from "./names.js";

/** Bounds the memory of a process that uses very many keys. A forgotten ledger costs one read. */
const REMEMBERED_LEDGERS = 500;

export interface Listed<S extends State> {
  ledger: Ledger<S>;
  head: Commit;
}

/** Each ledger is kept between calls, so that a call can build on the head that an earlier one saw. */
export class Ledgers<S extends State> {
  readonly connection: Connection;
  readonly prefix: string;
  readonly kind: Kind<S>;
  readonly #ledgers = new Map<string, Ledger<S>>();

  /** A recipe's branches begin with its kind's name. */
  constructor(connection: Connection, kind: Kind<S>, prefix = `${connection.keyPrefix ?? ""}${kind.name}__`) {
    this.connection = connection;
    this.prefix = prefix;
    this.kind = kind;
  }

  /** The ledger of the name that the user gave. `suffix` is added to both that name and its branch's. */
  get(given: unknown, suffix = ""): Ledger<S> {
    const key = parseKey(given);
    const part = branchPartOf(this.prefix, key, suffix);
    const ledger = this.#at(part, key + suffix);
    setRecent(this.#ledgers, part, ledger, REMEMBERED_LEDGERS);
    return ledger;
  }

  /** The records of the same kind under another prefix. */
  under(prefix: string): Ledgers<S> {
    return prefix === this.prefix ? this : new Ledgers(this.connection, this.kind, prefix);
  }

  /**
   * Lists the records with their heads, or only those whose name begins with `start`. Other kinds' branches are left
   * out.
   */
  async all(operation: Operation, start = ""): Promise<Listed<S>[]> {
    const listed: Listed<S>[] = [];
    for await (const { branch, head: seen } of this.connection.store.list(this.prefix + start, operation)) {
      const part = branch.slice(this.prefix.length);
      const ledger = this.#at(part, nameIn(this.kind, this.prefix, part, seen));
      ledger.branch.assume(seen);
      const { head } = ledger.branch;
      if (!ledger.name || !head) continue;
      const record = ledger.recordOf(head);
      if (isReadable(record) || record.kind !== "foreign") listed.push({ ledger, head });
    }
    return listed;
  }

  #at(part: string, name: string): Ledger<S> {
    return this.#ledgers.get(part) ?? new Ledger(this.connection, this.kind, this.prefix, name, part);
  }
}
