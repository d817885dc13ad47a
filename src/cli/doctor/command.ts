// `branch-lock doctor`: whether locks will work here, and what to change.
import type { Command } from "commander";
import type { Connection } from "../../engine/commit/connection.js";
import { connect, type ConnectionOptions } from "../../engine/connect.js";
import { describeRules, mayRefuse, type Rule } from "../../github/rules.js";
import { GitHubStore } from "../../store/github/store.js";
import type { Operation } from "../../support/operation.js";
import { monotonicNow, SECOND } from "../../support/time.js";
import { define } from "../commands/define.js";
import { EXIT } from "../output/exit-codes.js";
import { explain, type Finding } from "./finding.js";
import { checkBudget, checkJobs, checkRules, checkToken, hasGraphql } from "./github.js";
import { cleanUp, SCRATCH_KEY, scratchOf, tryLocking } from "./trial.js";

/** How long one check retries through an outage. A person is waiting, and an outage is itself worth reporting. */
const CHECK_TIMEOUT_MS = 5 * SECOND;
/** The rules that always prevent locking. Whether any other rule does depends on the token or on a pattern. */
const FORBIDS_LOCKING =
  /^(creation|update|pull_request|merge_queue|required_(status_checks|deployments)|workflows|code_scanning)$/;

export function addDoctorCommand(program: Command): void {
  const command = program.command("doctor").description("check that locks will work here, and say what to change");
  define(command, ["doctor", "doctor --repo acme/locks --json"], async ({ terminal, json, connection, signal }) => {
    const checks: Finding[] = [];
    for await (const finding of examine(connection, signal)) {
      checks.push(finding);
      const lead = `${finding.result.padEnd(8)} ${finding.check.padEnd(9)} `;
      const lines = terminal.screen?.wrap(finding.message, lead, " ".repeat(lead.length)) ?? [lead + finding.message];
      if (!json) terminal.result(null, lines);
    }
    signal.throwIfAborted();
    const ok = checks.every(({ result }) => result !== "failed");
    const wasTried = checks.some(({ check }) => check === "clean-up");
    const verdict = wasTried ? "Locks work here." : "Nothing was found that stops locks, but none was tried.";
    terminal.result({ ok, checks }, ["", ok ? verdict : "Locking would fail here."]);
    return ok ? 0 : EXIT.failed;
  });
}

/**
 * Runs the checks in order. If `optionsOf` throws, for example because there is no token, that is reported as a
 * finding.
 */
export async function* examine(optionsOf: () => ConnectionOptions, signal: AbortSignal): AsyncGenerator<Finding> {
  let options: ConnectionOptions, connection: Connection;
  const operation = (): Operation => ({
    key: undefined,
    log: connection.log,
    signal,
    deadline: monotonicNow() + CHECK_TIMEOUT_MS,
  });
  try {
    options = optionsOf();
    connection = connect(options);
    yield await (options.store ? checkReading(connection, operation()) : checkToken(connection.github(), operation()));
  } catch (error) {
    signal.throwIfAborted();
    yield { check: "access", result: "failed", message: explain(error) };
    return;
  }

  if (options.store) {
    const key = scratchOf(connection);
    yield await tryLocking("lock", key, signal);
    yield await cleanUp(key);
  } else {
    const { finding, rules } = await checkRules(connection, SCRATCH_KEY, operation());
    yield finding;
    const skipped = await reasonToSkipTrial(connection, options, rules, operation());
    yield* skipped ? [skipped] : tryBothWriteApis(connection, options, signal);
  }
  signal.throwIfAborted();
  yield await checkJobs(connection, operation());
  if (!options.store) yield checkBudget(connection.github());
}

async function checkReading(connection: Connection, operation: Operation): Promise<Finding> {
  await scratchOf(connection).branch.read(operation);
  return { check: "access", result: "ok", message: `${connection.store.location} can be read.` };
}

/**
 * The trial lock is skipped if its scratch branch could not be deleted afterwards. The finding then rests on the rules
 * alone. Undefined if the trial can go ahead.
 */
async function reasonToSkipTrial(
  connection: Connection,
  { writeApi = "graphql" }: ConnectionOptions,
  rules: Rule[],
  operation: Operation,
): Promise<Finding | undefined> {
  const check = writeApi;
  const deletion = rules.filter((rule) => mayRefuse(rule, "delete"));
  const forbidding = rules.filter(({ type }) => FORBIDS_LOCKING.test(type));
  let why = `a scratch branch could not be removed (${describeRules(deletion)})`;
  try {
    if (deletion.length === 0) {
      if (await hasGraphql(connection.github(), scratchOf(connection).branch.name, operation)) return undefined;
      why = "without GraphQL a scratch branch could not be removed";
    }
  } catch (error) {
    why = `GraphQL, which removes the scratch branch, does not answer (${explain(error)})`;
  }
  return forbidding.length > 0
    ? {
        check,
        result: "failed",
        message: `No lock can be taken under ${describeRules(forbidding)}. None was tried, since ${why}.`,
      }
    : { check, result: "skipped", message: `No lock was tried, since ${why}. Nor can "prune" remove a key.` };
}

/**
 * Tries a lock with the configured write API, and then with the other. Locks do not need the other, so its failure is
 * only a warning.
 */
async function* tryBothWriteApis(
  connection: Connection,
  { writeApi = "graphql" }: ConnectionOptions,
  signal: AbortSignal,
): AsyncGenerator<Finding> {
  let key = scratchOf(connection);
  const first = await tryLocking(writeApi, key, signal);
  yield first;
  const other = writeApi === "graphql" ? "rest" : "graphql";
  const { head } = key.branch;
  if (head && !signal.aborted) {
    key = scratchOf({ ...connection, store: new GitHubStore(connection.github(), other) });
    key.branch.assume(head);
    const second = await tryLocking(other, key, signal);
    yield second.result === "failed" && first.result !== "failed" ? { ...second, result: "warning" } : second;
  } else
    yield {
      check: other,
      result: "skipped",
      message: "Not tried, since both write APIs create a branch in the same way.",
    };
  yield await cleanUp(key);
}
