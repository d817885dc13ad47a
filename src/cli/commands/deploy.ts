import type { Command } from "commander";
import { createDeployLocks } from "../../recipes/deploy/api.js";
import { undoneOnCancel } from "../../recipes/deploy/cancel.js";
import { parseCommandWords } from "../../recipes/deploy/lock-command.js";
import { describeDeployLock, standingOf, type DeployLock } from "../../recipes/deploy/status.js";
import type {
  DeployLocks,
  DeploymentOptions,
  EnvironmentLockOptions,
  FreezeOptions,
} from "../../recipes/deploy/types.js";
import * as input from "../../support/input.js";
import { EXIT, ExitError } from "../output/exit-codes.js";
import type { Terminal } from "../output/terminal.js";
import { addRunner } from "../parse/command-line.js";
import { lockVariables, runChild } from "../process/child.js";
import { define, withHoldFlags, withWaitFlags, type Session } from "./define.js";

interface SetUp {
  environments: string;
  name?: string;
  branchDeploy?: boolean;
  defaultEnvironment?: string;
  commands?: string;
  order?: string;
  task?: string;
}

/** Like `define`, but it opens the deploy locks from their own flags, and passes only the other flags to `run`. */
function defineDeploy<F extends object>(
  command: Command,
  example: string,
  run: (deploys: DeployLocks, session: Session<F>) => Promise<unknown>,
): void {
  command
    .option(
      "--environments <names>",
      "the names that may be locked, or patterns such as pr-*",
      "production,development,staging",
    )
    .option("--name <name>", "which record, where projects share a repository (default: locks)")
    .option("--branch-deploy", "also obey the lock.json locks of branch-deploy");
  define<F & SetUp>(command, [`deploy ${example}`], (session) => {
    const { environments, name, branchDeploy, defaultEnvironment, commands, order, task, ...flags } = session.flags;
    const setUp = {
      name,
      branchDeploy,
      defaultEnvironment,
      commands: parseCommandWords(commands),
      task,
      order: order === undefined ? undefined : input.splitList(order, "--order"),
    };
    const deploys = createDeployLocks({
      ...session.connection(),
      ...setUp,
      environments: input.splitList(environments, "--environments"),
    });
    // Spreading the session would read its `signal`, which starts the handling of signals.
    return run(deploys, Object.create(session, { flags: { value: flags } }) as Session<F>);
  });
}

function linesOf(locks: DeployLock[], { screen }: Terminal): string[] {
  if (!screen) return locks.map((lock) => describeDeployLock(lock));
  return locks.flatMap((lock) => screen.wrap(describeDeployLock(lock, (time) => screen.when(time))));
}

const withOwnerFlags = (command: Command): Command =>
  command.option("--owner <name>", "default: the actor, or whoever started a re-run").option("--reason <text>", "why");

const withStickyFlags = (command: Command): Command =>
  withWaitFlags(withOwnerFlags(command))
    .option("--ttl <duration>", "it lapses after this long (default: never)")
    .option("--until <date>", "it lapses at this date, such as 2030-01-07T08:00+01:00");

export function addDeployCommands(program: Command): void {
  const deploy = program.command("deploy").description("lock environments by owner, and freeze them all");

  defineDeploy<EnvironmentLockOptions>(
    withStickyFlags(
      deploy.command("lock <environment>").description("reserve an environment until it is unlocked"),
    ).option("--held-until <end>", "released or run: with run, only this run may deploy, and the lock ends with it"),
    "lock staging --reason 'load test' --ttl 2h",
    async (deploys, { name, flags, terminal, signal }) => {
      const lock = await undoneOnCancel(deploys, name, { ...flags, signal }, (options) => deploys.lock(name, options));
      terminal.result(lock, linesOf([lock], terminal));
    },
  );

  defineDeploy(
    deploy
      .command("unlock <environment>")
      .description("remove anyone's lock")
      .option("-m, --message <text>", "why")
      .option("--owner <name>", "remove only this owner's lock")
      .option("--force", "end a running deployment's hold too"),
    "unlock staging",
    async (deploys, { name, flags, terminal }) => terminal.result({ released: await deploys.unlock(name, flags) }),
  );

  defineDeploy(
    deploy.command("details [environment]").description("show the freezes, and an environment's lock and deployment"),
    "details staging",
    async (deploys, { name, terminal }) => {
      const details = await deploys.details(name);
      terminal.result(details, details.locked ? linesOf(standingOf(details), terminal) : ["free"]);
    },
  );

  defineDeploy<FreezeOptions>(
    withStickyFlags(
      deploy.command("freeze").description("admit no other owner's deployment, and show or await those that run"),
    ).option("--label <word>", "such as incident: the freeze admits nobody, and stands beside other freezes"),
    "freeze --reason incident --wait 10m",
    async (deploys, { flags, terminal, signal }) => {
      const answer = await undoneOnCancel(deploys, undefined, { ...flags, signal }, (options) =>
        deploys.freeze(options),
      );
      terminal.result(answer, linesOf([answer.freeze, ...answer.running], terminal));
    },
  );

  defineDeploy(
    deploy
      .command("unfreeze")
      .description("lift a freeze")
      .option("-m, --message <text>", "why")
      .option("--label <word>", "which freeze (default: the one with no label)"),
    "unfreeze",
    async (deploys, { flags, terminal }) => terminal.result({ released: await deploys.unfreeze(flags) }),
  );

  defineDeploy<DeploymentOptions>(
    withHoldFlags(withOwnerFlags(addRunner(deploy, "run", "environment")))
      .description("run a command as the environment's one deployment")
      .option("--override <reason>", "pass the freezes, for this reason")
      .option("--order <names>", "demand that the commit is active in the earlier of these")
      .option("--sha <sha>", "the commit, for --order and --record")
      .option("--task <task>", "the task whose records --order counts and --record makes")
      .option("--rollback", "skip the check of --order")
      .option("--record", "record the success or failure of --sha in GitHub's deployments")
      .option("--environment-url <url>", "for --record: where the deployment can be seen"),
    "run production --wait 10m -- ./deploy.sh",
    (deploys, session) =>
      deploys.withDeployment(session.name, { ...session.flags, signal: session.signal }, async (lock) => {
        const code = await runChild(session, lockVariables(lock), lock.signal);
        if (!session.flags.record) return code;
        if (code !== 0) throw new ExitError(`The command exited with ${code}.`, code);
        // A stopped deployment is recorded as a failure, so a script must not go on as after a success.
        session.signal.throwIfAborted();
        return code;
      }),
  );

  defineDeploy(
    deploy
      .command("release-pr <number>")
      .description("remove a closed pull request's locks, and print their environments"),
    "release-pr 12",
    async (deploys, { name, terminal }) => {
      const released = await deploys.releasePullRequest(
        input.parseInput(input.wholeNumber(1), name, "The pull request's number"),
      );
      terminal.result({ released }, released);
    },
  );

  defineDeploy(
    deploy
      .command("comment")
      .description("serve the comment that started this run")
      .option("--default-environment <name>", "for a command that names none")
      .option("--commands <words>", "such as 'lock: /lock, unlock: /unlock, details: /wcid'"),
    "comment --environments staging,production",
    async (deploys, { terminal }) => {
      const result = await deploys.handleComment();
      terminal.result(result, result?.reply.split("\n"));
      return result?.ok === false ? EXIT.failed : 0;
    },
  );
}
