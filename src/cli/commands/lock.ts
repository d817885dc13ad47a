// lock, run, unlock, post-unlock, assert, renew
import type { Command } from "commander";
import type { ReleaseOptions } from "../../engine/hold/options.js";
import { parseKeys, withHolds } from "../../lock/acquire.js";
import type { AcquireOptions, ReleaseTarget } from "../../lock/options.js";
import { describeGroup, keysIn, pairUp } from "../../lock/several.js";
import { createLocks, openKeys } from "../../locks.js";
import { LockError } from "../../support/errors.js";
import { describeHolders } from "../../support/holder.js";
import { settleAll } from "../../support/objects.js";
import { formatTime } from "../../support/time.js";
import { addRunner } from "../parse/command-line.js";
import { runChild } from "../process/child.js";
import { define, number, withHoldFlags } from "./define.js";

/** With either of these flags, the key argument is a list. */
interface ListFlags {
  anyOf?: true;
  allOf?: true;
}

function namesOf(name: string, { anyOf, allOf }: ListFlags): string[] {
  if (anyOf && allOf) throw new LockError("INVALID_INPUT", "Give --any-of or --all-of, not both.");
  return anyOf || allOf ? keysIn(name, anyOf ? "--any-of" : "--all-of") : [name];
}

function withGroupFlag(command: Command): Command {
  return command.option("--all-of", "the key is a list, and --id has an id for each");
}

function withAcquireFlags(command: Command): Command {
  return withHoldFlags(command.option("-m, --message <text>", "why"))
    .option("--any-of", "the key is a list, such as vm-1,vm-2: take one of them")
    .option("--all-of", "the key is a list: take them all, or none")
    .option("--owner <name>", "a label to release by, such as pr:12")
    .option("--reentrant", "enter where every holder has this owner")
    .addOption(number("--max-holders <n>", "up to this many hold the key at once"))
    .option("--shared", "hold it as a reader, beside other readers only")
    .addOption(number("--priority <n>", "higher is served first (default: 0)"))
    .addOption(number("--ordinal <n>", "be refused once a higher one has held the key"))
    .option("--post-unlock", "inside an action: note the hold for post-unlock in its post step");
}

function withReleaseFlags(command: Command): Command {
  return command
    .option("-m, --message <text>", "why")
    .option("--remove-key", "also delete the branch and its history, unless the key is in use");
}

export function addLockCommands(program: Command): void {
  define<AcquireOptions & ListFlags>(
    withAcquireFlags(program.command("lock <key>").description("take a key, and print the hold's id")),
    [
      "lock website --wait 10m --ttl 1h --message v1.4",
      "lock database --owner pr:12 --reentrant",
      "lock --any-of vm-1,vm-2 --ttl 1h   # prints the id, a space and the key",
    ],
    async ({ name, flags: { anyOf, allOf, ...flags }, terminal, signal, connection }) => {
      const [keys, options] = [namesOf(name, { anyOf, allOf }), { ...flags, signal }];
      const locks = createLocks(connection());
      const taken = allOf ? (await locks.acquireAll(keys, options)).locks : [await locks.acquireAny(keys, options)];
      // The signal came during the last write. Nobody will read the hold's id, so nobody could release it.
      if (signal.aborted) await settleAll(taken, (lock) => lock.release());
      signal.throwIfAborted();
      const holds = taken.map(({ key, id, fencingToken }) => ({ key, id, fencingToken }));
      const { key, id } = describeGroup(taken, false);
      terminal.result(allOf ? holds : holds[0], [anyOf ? `${id} ${key}` : id]);
    },
  );

  define<AcquireOptions & ListFlags>(
    withAcquireFlags(addRunner(program, "run", "key").description("run a command while holding a key")),
    [
      "run website --wait 10m -- ./deploy.sh",
      "run licence --max-holders 6 --wait 1h -- make",
      "run --all-of api,database --wait 10m -- ./migrate.sh",
    ],
    (session) => {
      const { anyOf, allOf, ...flags } = session.flags;
      const names = namesOf(session.name, { anyOf, allOf });
      const keys = parseKeys(openKeys(session.connection()), names);
      return withHolds(keys, allOf ?? false, { ...flags, signal: session.signal }, (locks) => {
        const { key, id, fencingToken } = describeGroup(locks, allOf ?? false);
        const variables = { BRANCH_LOCK_KEY: key, BRANCH_LOCK_ID: id, BRANCH_LOCK_FENCING_TOKEN: fencingToken };
        return runChild(session, variables, AbortSignal.any(locks.map(({ signal }) => signal)));
      });
    },
  );

  define<ReleaseOptions & ListFlags & { id?: string; owner?: string; force?: true }>(
    withReleaseFlags(
      withGroupFlag(program.command("unlock [key]").description("end a hold"))
        .option("--id <id>", "the hold that lock printed")
        .option("--owner <name>", "the holds of this owner; without a key, on every key")
        .option("--force", "every hold on the key, whoever took it"),
    ),
    ['unlock website --id "$id"', "unlock --owner pr:12", "unlock website --force --message 'runner is gone'"],
    async ({ name, flags: { allOf, ...flags }, terminal, connection }) => {
      const { id, owner, force, message, removeKey } = flags;
      const targets = [id, owner, force].filter((each) => each !== undefined);
      if (targets.length !== 1 || ((owner === undefined || allOf) && !name)) {
        throw new LockError(
          "INVALID_INPUT",
          "unlock needs a key and one of --id, --owner and --force, or --owner alone.",
        );
      }
      const locks = createLocks(connection());
      const release = async (hold: { key: string; id?: string }): Promise<string[]> => {
        if (await locks.release(hold.key, { ...flags, id: hold.id } as ReleaseTarget)) return [hold.key.trim()];
        if (hold.id === undefined) return [];
        const { key, holders } = await locks.check(hold.key);
        if (holders.length === 0) return [];
        const problem = `The id ${hold.id} does not hold "${key}", and no hold was ended. It is held by ${describeHolders(holders)}.`;
        throw new LockError("NOT_HOLDER", problem);
      };
      const releaseEach = async (keys: string[]): Promise<string[]> =>
        (await settleAll(id === undefined ? keys.map((key) => ({ key })) : pairUp(keys, id, "--id"), release)).flat();
      const released = await (owner !== undefined && (name as string | undefined) === undefined
        ? locks.releaseOwner(owner, { message, removeKey })
        : releaseEach(namesOf(name, { allOf })));
      if (released.length === 0) terminal.info("There was no such hold to end.");
      // A forced release has said whom it put out.
      else if (!force) terminal.info(`Unlocked ${released.join(", ")}.`);
      terminal.result({ released });
    },
  );

  define<ReleaseOptions>(
    withReleaseFlags(program.command("post-unlock").description("in an action's post step: undo lock --post-unlock")),
    ["post-unlock"],
    async ({ flags, terminal, connection }) =>
      terminal.result({ released: await createLocks(connection()).postUnlock(flags) }),
  );

  define<ListFlags & { id: string }>(
    withGroupFlag(program.command("assert <key>").description("fail unless an id holds a key")).requiredOption(
      "--id <id>",
      "the hold that lock printed",
    ),
    ['assert website --id "$id" && terraform apply'],
    async ({ name, flags, terminal, connection }) => {
      const locks = createLocks(connection());
      await settleAll(pairUp(namesOf(name, flags), flags.id, "--id"), ({ key, id }) => locks.assertHeld(key, id));
      terminal.result({ held: true });
    },
  );

  define<ListFlags & { id: string; ttl: string }>(
    withGroupFlag(program.command("renew <key>").description("start a hold's ttl anew, and print when it ends"))
      .requiredOption("--id <id>", "the hold that lock printed")
      .requiredOption("--ttl <duration>", "from now; it never ends sooner than before"),
    ['renew website --id "$id" --ttl 1h'],
    async ({ name, flags, terminal, connection }) => {
      const locks = createLocks(connection());
      const holders = await settleAll(pairUp(namesOf(name, flags), flags.id, "--id"), ({ key, id }) =>
        locks.renew(key, id, { ttl: flags.ttl }),
      );
      const ends = holders.flatMap(({ expiresAt }) =>
        expiresAt ? (terminal.screen?.when(expiresAt) ?? formatTime(expiresAt)) : [],
      );
      terminal.result(flags.allOf ? holders : holders[0], ends);
    },
  );
}
