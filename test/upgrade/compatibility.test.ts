// The two promises: programs keep working, and stored records keep opening.
// The records in fixtures/format-1 are frozen. A later format adds a folder, and never changes this one.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import ts from "typescript";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { createDeployLocks, createJobQueue, createSequence } from "../../src/index.js";
import { command } from "../helpers/command.js";
import { events, failure } from "../helpers/common.js";
import { inWorld } from "../helpers/in-process.js";
import { ROOT } from "../helpers/processes.js";
import { sleep } from "../helpers/virtual-clock.js";

/** Loads a frozen branch, as `{ branch, commits }` with the oldest first, and moves the clock past its end. */
const withFixture = (name: string, body) =>
  inWorld(async (world) => {
    const { branch, commits } = JSON.parse(readFileSync(join(ROOT, `test/fixtures/format-1/${name}.json`), "utf8"));
    for (const commit of commits) world.repo.commits.set(commit.sha, commit);
    world.repo.move(branch, commits.at(-1));
    await sleep(Date.parse(commits.at(-1).date) + 1000 - world.clock.now);
    await body(world);
  });

test(
  "a lock's records open, with every event, and can be built on",
  withFixture("lock", async ({ client }) => {
    const locks = client();
    expect(new Set(await events(locks, "k"))).toEqual(
      new Set(["lock", "unlock", "wait", "leave", "renew", "expire", "fence"]),
    );
    const { holds, problems } = await locks.audit("k");
    expect([holds.map(({ endedBy }) => endedBy), problems]).toEqual([
      ["holder", "holder", "run-ended", "expiry", "other", undefined, undefined],
      [],
    ]);
    const { holders, waiters } = await locks.check("k");
    expect(holders).toMatchObject([
      {
        actor: "ada",
        owner: "pr:7",
        pullRequest: 7,
        message: expect.stringMatching(/^first reader.*…$/),
        expiresAt: expect.any(Date),
      },
      { actor: "bob", message: 'second reader\n"@team" 🔒' },
    ]);
    expect(waiters).toMatchObject([{ actor: "eve", priority: 2, shared: false }]);
    await failure(locks.acquire("k", { ordinal: 8 }), "SUPERSEDED");
    for (const { id } of holders) expect(await locks.release("k", { id })).toBe(true);
    expect((await locks.acquire("k", { wait: "1m" })).fencingToken).toBe(holders[1].fencingToken + 1);
  }),
);

test(
  "a queue's records open",
  withFixture("queue", async ({ connection }) => {
    const queue = createJobQueue("q", connection());
    const jobs = await queue.list({ all: true });
    expect(jobs.map(({ state }) => state)).toEqual(["finished", "failed", "cancelled", "running", "pending"]);
    expect(jobs.map(({ payload }) => payload)).toEqual(["one", "two", "three", '"'.repeat(2100), "five\n🔒"]);
    expect(await queue.startJob({ wait: "2h" })).toMatchObject({ id: 4 });
    expect((await queue.createJob()).id).toBe(6);
  }),
);

test(
  "a sequence's records open",
  withFixture("sequence", async ({ connection }) => {
    const sequence = createSequence("s", connection({ context: { runId: 7 } }));
    expect((await sequence.status()).turns.map(({ state }) => state)).toEqual([
      "done",
      "skipped",
      "running",
      "failed",
      "pending",
    ]);
    expect(await sequence.continue("c")).toBe(true);
  }),
);

test(
  "the deploy locks' records open",
  withFixture("deploy", async ({ connection }) => {
    const deploys = createDeployLocks({ ...connection(), environments: ["staging"] });
    expect(await deploys.details("staging")).toMatchObject({
      freeze: { owner: "ops" },
      lock: { owner: "ada", reason: "load test" },
      deployment: { owner: "ada" },
    });
    expect(await deploys.releasePullRequest(7)).toEqual(["staging"]);
  }),
);

// A later release may add lines to these. To change or remove one breaks a program.
test("the library's API is as released", async () => {
  const entry = join(ROOT, "dist/index.d.ts");
  const program = ts.createProgram([entry], { module: ts.ModuleKind.NodeNext, types: [] });
  const checker = program.getTypeChecker();
  const printer = ts.createPrinter({ removeComments: true });
  const exported = checker
    .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(entry)))
    .sort((a, b) => (a.name < b.name ? -1 : 1));
  const declarations = exported.flatMap((symbol) => checker.getAliasedSymbol(symbol).declarations);
  const text = declarations
    .map((each) => printer.printNode(ts.EmitHint.Unspecified, each, each.getSourceFile()))
    .join("\n");
  await expect(`${text}\n`).toMatchFileSnapshot("../fixtures/api/library.txt");
});

test("the action's inputs and outputs are as released", async () => {
  const { inputs, outputs } = parse(readFileSync(join(ROOT, "examples/action/action.yml"), "utf8"));
  const lines = [
    ...Object.entries(inputs).map(([name, input]) => `input ${name} ${input.default ?? ""}`.trim()),
    ...Object.keys(outputs).map((name) => `output ${name}`),
  ];
  await expect(`${lines.join("\n")}\n`).toMatchFileSnapshot("../fixtures/api/action.txt");
});

test("the command's flags are as released", async () => {
  const describe = async (path: string[]): Promise<string[]> => {
    const { stdout } = await command([...path, "--help"]);
    const [help] = stdout.split("\nExamples:");
    const own = path.length > 0 ? help.replace(/Common options:(\n .*)*/, "") : help;
    const flags = [...own.matchAll(/^ {2}((?:-\w, )?--[\w-]+(?: <.+?>)?)/gm)].map(([, flag]) => `  ${flag}`);
    const commands = [...help.matchAll(/^ {2}(?!help)([a-z][\w-]+) /gm)].map(([, name]) => name);
    const lines = [help.split("\n")[0].replace("Usage: ", ""), ...flags];
    for (const name of commands) lines.push(...(await describe([...path, name])));
    return lines;
  };
  await expect(`${(await describe([])).join("\n")}\n`).toMatchFileSnapshot("../fixtures/api/command.txt");
});
