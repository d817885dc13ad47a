import type { Command } from "commander";
import { pullRequestOf, readEvent } from "../../ci/context.js";
import { connect } from "../../engine/connect.js";
import type { DeploymentStatus } from "../../github/deployments.js";
import { createDeployments, pullRequestEnvironment } from "../../recipes/deployments/api.js";
import { judgeOrder } from "../../recipes/deployments/order.js";
import * as input from "../../support/input.js";
import { define, number } from "./define.js";
import { EXIT } from "../output/exit-codes.js";

interface Flags {
  sha: string;
  task?: string;
}

const withTask = (command: Command): Command => command.option("--task <task>", "only the records of this task");
const withSha = (command: Command): Command => command.requiredOption("--sha <sha>", "the commit");
const withStatusFlags = (command: Command): Command =>
  command
    .option("--state <state>", "success, failure, error, inactive, in_progress, queued or pending", "success")
    .option("--description <text>", "up to 140 characters")
    .option("--environment-url <url>", "where it can be seen")
    .option("--log-url <url>", "default: this run's page");

export function addDeploymentsCommands(program: Command): void {
  const deployments = program.command("deployments").description("read and write GitHub's deployment records");

  define<Partial<Flags>>(
    withTask(
      deployments.command("active <environment>").description("print the commit that was last deployed with success"),
    ),
    ["deployments active production"],
    async ({ name, flags, terminal, connection }) => {
      const active = await createDeployments(connection()).active(name, flags);
      if (!active) terminal.info("Nothing is active there.");
      terminal.result(active, active ? [active.sha] : []);
    },
  );

  define<Flags>(
    withTask(
      withSha(
        deployments
          .command("status <environment>")
          .description("say whether a commit is active, or what superseded it"),
      ),
    ),
    ['deployments status staging --sha "$GITHUB_SHA"'],
    async ({ name, flags, terminal, connection }) => {
      const answer = await createDeployments(connection()).statusOf({ ...flags, environment: name });
      terminal.result(answer, [answer.status + (answer.supersededBy ? ` by ${answer.supersededBy.sha}` : "")]);
    },
  );

  define<Flags>(
    withStatusFlags(
      withSha(deployments.command("record <environment>").description("record a deployment, and print its id")),
    )
      .option("--task <task>", "default: deploy")
      .option("--transient", "the environment will go away")
      .option("--production", "end users use the environment"),
    ['deployments record staging --sha "$GITHUB_SHA" --state in_progress'],
    async ({ name, flags, terminal, connection }) => {
      const deployment = await createDeployments(connection()).record({ ...flags, environment: name });
      terminal.result(deployment, [String(deployment.id)]);
    },
  );

  define<DeploymentStatus>(
    withStatusFlags(deployments.command("set-status <id>").description("give a deployment a new status")),
    ['deployments set-status "$id" --state failure'],
    async ({ name, flags, terminal, connection }) => {
      await createDeployments(connection()).setStatus(
        input.parseInput(input.wholeNumber(1), name, "The deployment's id"),
        flags,
      );
      terminal.result({});
    },
  );

  define<Flags & { order: string }>(
    withTask(
      withSha(
        deployments
          .command("check-order <environment>")
          .description("fail, and print them, if earlier environments lack the commit"),
      ),
    )
      .requiredOption("--order <names>", "the environments, earliest first")
      .option("--rollback", "pass in any case"),
    ['deployments check-order production --order development,staging,production --sha "$GITHUB_SHA"'],
    async ({ name, flags, terminal, connection }) => {
      const connected = connect(connection());
      const { missing, refusal } = await judgeOrder(connected, connected.github().repository, {
        ...flags,
        environment: name,
      });
      terminal.result({ ok: !refusal, missing }, missing);
      if (refusal) terminal.error(refusal);
      return refusal ? EXIT.failed : 0;
    },
  );

  define<{ pr?: number }>(
    deployments
      .command("pr-environment <base>")
      .description("print a pull request's own environment name")
      .addOption(number("--pr <n>", "default: this run's")),
    ["deployments pr-environment preview --pr 12"],
    ({ name, flags, terminal }) => {
      const environment = pullRequestEnvironment(name, flags.pr ?? pullRequestOf(readEvent(terminal.warn)));
      terminal.result({ environment }, [environment]);
    },
  );
}
