import { createRequire } from "node:module";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";
import { beforeAll, describe, expect, test } from "vitest";
import { parse } from "yaml";
import { blocksIn, filesIn, PAGES, read, WORKFLOWS } from "../helpers/pages.js";
import { node, ROOT, scratch } from "../helpers/processes.js";

/** Each action's folder, and its page. */
const ACTIONS = Object.entries({
  "": "action",
  setup: "action-setup",
  turn: "ordering",
  queue: "queues",
  deploy: "environments",
}).map(([name, page]) => [join("examples/action", name, "action.yml"), `docs/${page}.md`]);

describe("validity", () => {
  let problemsOf;
  beforeAll(async () => {
    // Node cannot load the parser's JSON imports unless they are bundled.
    const contents = `export { parseWorkflow, NoOperationTraceWriter } from "@actions/workflow-parser"; export { parseAction } from "@actions/workflow-parser/actions/action-parser";`;
    const outfile = join(scratch(), "parser.cjs");
    await build({ stdin: { contents, resolveDir: ROOT }, bundle: true, platform: "node", outfile, logLevel: "error" });
    const parser = createRequire(import.meta.url)(outfile);
    problemsOf = (content, how = "parseWorkflow") =>
      parser[how]({ name: "file.yml", content }, new parser.NoOperationTraceWriter())
        .context.errors.getErrors()
        .map(({ message }) => message);
  });

  test("the validator can fail", () =>
    expect(problemsOf("on: push\njobs:\n  a:\n    runs-on: x\n    stepz: []")).not.toEqual([]));

  test.each(WORKFLOWS)("%s is valid, names its permissions, and has no expression in a script", (path) => {
    expect(problemsOf(read(path))).toEqual([]);
    const { permissions, jobs } = parse(read(path));
    expect(permissions).toHaveProperty("contents");
    for (const step of Object.values(jobs).flatMap(({ steps }) => steps))
      expect(step.run ?? step.with?.script ?? "").not.toContain("${{");
  });

  test.each([...ACTIONS.map(([path]) => path), "examples/custom-action/action.yml"])("%s is valid", (path) =>
    expect(problemsOf(read(path), "parseAction")).toEqual([]),
  );

  test("the docs' workflows are valid", () => {
    const blocks = PAGES.flatMap((page) => blocksIn(page, "yaml"));
    expect(blocks.length).toBeGreaterThan(0);
    const asWorkflow = (block: string) =>
      block.startsWith("- ")
        ? `on: push\njobs:\n  a:\n    runs-on: x\n    steps:\n${block.replace(/^/gm, "      ")}`
        : block;
    expect(blocks.flatMap((block) => problemsOf(asWorkflow(block)))).toEqual([]);
  });

  test("the docs' code type-checks", async () => {
    const folder = scratch();
    const given = `
      const locks: import("branch-lock").Locks; const createLocks: typeof import("branch-lock").createLocks;
      function deploy(...args: unknown[]): Promise<void>; const github: import("@octokit/rest").Octokit; const token: string; const sha: string;`;
    writeFileSync(join(folder, "given.d.mts"), `export {}; declare global { ${given} }`);
    const blocks = PAGES.flatMap((page) => blocksIn(page, "ts"));
    expect(blocks.length).toBeGreaterThan(5);
    blocks.forEach((code, index) => writeFileSync(join(folder, `block-${index}.mts`), `${code}\nexport {};`));
    const paths = {
      "branch-lock": [join(ROOT, "dist/index.d.ts")],
      "@octokit/rest": [join(ROOT, "node_modules/@octokit/rest/dist-types/index.d.ts")],
    };
    const compilerOptions = { paths, typeRoots: [join(ROOT, "node_modules/@types")] };
    writeFileSync(
      join(folder, "tsconfig.json"),
      JSON.stringify({ extends: join(ROOT, "tsconfig.json"), compilerOptions, include: ["*.mts"] }),
    );
    expect(await node([join(ROOT, "node_modules/typescript/bin/tsc")], { cwd: folder })).toMatchObject({
      code: 0,
      log: "",
    });
  });

  test.each(ACTIONS)("the docs name every input and output of %s", (path, page) => {
    const { inputs, outputs } = parse(read(path));
    expect(Object.keys({ ...inputs, ...outputs }).filter((name) => !read(page).includes(`\`${name}\``))).toEqual([]);
  });
});

// A later release may add lines to this. To change or remove one breaks a workflow.
test("the sub-actions' inputs and outputs are as released", async () => {
  const lines = ACTIONS.slice(1).flatMap(([path]) => {
    const { name, inputs, outputs = {} } = parse(read(path));
    return [
      name,
      ...Object.entries(inputs).map(([input, { default: value = "" }]) => `  input ${input} ${value}`.trimEnd()),
      ...Object.keys(outputs).map((output) => `  output ${output}`),
    ];
  });
  await expect(`${lines.join("\n")}\n`).toMatchFileSnapshot("../fixtures/api/sub-actions.txt");
});

describe("what people will copy", () => {
  const workflows = filesIn("examples/workflows", ".yml");

  test("only the custom action's workflow installs anything, and none relies on pull_request_target", () => {
    expect(workflows.filter((path) => /\b(npm|npx|node_modules)\b/.test(read(path)))).toEqual([
      "examples/workflows/custom-action.yml",
    ]);
    expect(workflows.filter((path) => read(path).includes("pull_request_target"))).toEqual([]);
  });

  test("a job locks before it checks out, or else pulls under the hold", () => {
    const checksOutFirst = ({ steps }) => {
      const checkout = steps.findIndex(({ uses }) => uses?.startsWith("actions/checkout"));
      const later = checkout < 0 ? [] : steps.slice(checkout).filter((step) => step.with?.mode !== "details");
      const takesHold = (step) =>
        /^(your-org\/branch-lock(?!\/setup)|\.\/)/.test(step.uses ?? "")
          ? step.with.action !== "finish-job"
          : /withLock|branch-lock (run|lock|queue work)/.test(step.run ?? step.with?.script ?? "");
      return later.some((step) => takesHold(step) && !JSON.stringify(step).includes("--ff-only"));
    };
    // An action that is kept in the repository cannot run before the checkout.
    expect(workflows.filter((path) => Object.values(parse(read(path)).jobs).some(checksOutFirst))).toEqual([
      "examples/workflows/custom-action.yml",
    ]);
  });

  test("a step that runs a command under a hold says exec, except on Windows, which has none", () => {
    const text = [...workflows.map(read), ...PAGES.flatMap((page) => blocksIn(page, "yaml"))].join("\n");
    const steps = text.match(/^.*branch-lock (run|deploy run|queue work) .*/gm);
    const isWrong = (line: string) => /\bexec branch-lock/.test(line) === line.endsWith(".cmd");
    expect([steps.length > 1, steps.filter(isWrong)]).toEqual([true, []]);
  });

  test("no name is guarded both as a key and as an environment, which do not see each other", () => {
    const blocks = PAGES.flatMap((page) => ["yaml", "ts", "sh"].flatMap((language) => blocksIn(page, language)));
    const text = [...blocks, ...[...workflows, ...filesIn("examples", ".mjs")].map(read)].join("\n");
    const namesIn = (...patterns: RegExp[]) =>
      patterns
        .flatMap((pattern) => [...text.matchAll(pattern)])
        .flatMap(([, names]) => names.toLowerCase().match(/[\w./-]+/g) ?? []);
    const keys = namesIn(
      /\b(?:key|any_of|all_of): ([\w./ ,-]+?)(?=, \w+:| }|$)/gm,
      /\b(?:withLock|acquire|tryAcquire|acquireAny|acquireAll)\((".*?"|\[.*?\])/g,
      /branch-lock (?:run|lock) (?:--a\w+-of )?(\w\S*)/g,
    );
    const environments = namesIn(
      /\benvironments?: ([\w ,-]+$|".*?"|\[.*?\])/gm,
      /\b(?:withDeployment|startDeployment|deploys\.lock)\((".*?")/g,
      /branch-lock deploy (?:run|lock) (\w\S*)/g,
    );
    expect([keys, environments]).toEqual([expect.arrayContaining(["website"]), expect.arrayContaining(["production"])]);
    expect(keys.filter((key) => environments.includes(key))).toEqual([]);
  });
});
