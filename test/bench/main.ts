// npm run bench [-- --only action|crowds|scale] [FOLDER_OF_ANOTHER_ACTION]. docs/performance.md has the method.
import "../helpers/environment.js";
import { cpus } from "node:os";
import { join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { removeScratch, ROOT } from "../helpers/processes.js";
import { measureAction } from "./actions.js";
import { crowd, CROWDS, emptiedLine } from "./crowd.js";
import { auditOf, hourLongHold, listOfThousand, longHistory } from "./scale.js";

const { values, positionals } = parseArgs({ allowPositionals: true, options: { only: { type: "string" } } });

function printTable(header: string[], rows: unknown[][]) {
  console.log(`${[header, header.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |`).join("\n")}\n`);
}

async function action() {
  const others = positionals.map((folder) => resolve(process.env.INIT_CWD ?? "", folder));
  const columns = [];
  for (const folder of [join(ROOT, "examples/action"), ...others]) columns.push(await measureAction(folder));
  printTable(
    ["", "branch-lock", ...others],
    Object.keys(columns[0]).map((name) => [name, ...columns.map((column) => column[name])]),
  );
}

async function crowds() {
  const rows = [];
  for (const [name, sizes] of Object.entries(CROWDS)) {
    const { failed, overlaps, overtaken, idle, requestsAJob, restAnHour, graphqlAnHour, limited, slowestReleaseMs } =
      await crowd(sizes);
    if (failed + overlaps > 0) throw new Error(`${name}: ${failed} failed, ${overlaps} overlaps.`);
    rows.push([
      name,
      requestsAJob.toFixed(1),
      `${restAnHour}; ${graphqlAnHour}`,
      `${(100 * idle).toFixed(1)}%`,
      overtaken,
      limited,
      `${(slowestReleaseMs / 1000).toFixed(1)} s`,
    ]);
  }
  printTable(
    [
      "",
      "Requests a job",
      "REST; GraphQL in the busiest hour",
      "Idle",
      "Out of order",
      "Refused by a limit",
      "Slowest release",
    ],
    rows,
  );
  const emptied = [];
  for (const how of ["cancelled", "killed"])
    emptied.push([`19 of 20 waiters are ${how}`, `${Math.round((await emptiedLine({ waiters: 20, how })) / 1000)} s`]);
  printTable(["", "Idle"], emptied);
}

async function scale() {
  const [hold, list] = [await hourLongHold(), await listOfThousand()];
  const rows = [
    [
      "Between lock and unlock of a one-hour job-bound hold",
      `${hold.writes} writes, ${hold.billed} request that uses rate limit`,
    ],
    [`list of ${list.keys} keys`, `${list.requests} requests`],
  ];
  for (const [commits, formats] of [
    [30_000, ["json"]],
    [300_000, ["table", "json", "csv", "markdown", "html"]],
  ]) {
    const server = await longHistory(commits);
    for (const format of formats) {
      const { ms, megabytes, requests } = await auditOf(server, format);
      rows.push([
        `audit of ${commits} commits as ${format}`,
        `${requests} requests, ${(ms / 1000).toFixed(1)} s, ${Math.round(megabytes)} MB`,
      ]);
    }
    server.close({ checkContract: false });
  }
  printTable(["", "Cost"], rows);
}

const parts = Object.entries({ action, crowds, scale }).filter(([name]) => name === (values.only ?? name));
if (parts.length === 0) throw new Error("--only takes action, crowds or scale.");
console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}\n`);
for (const [, measure] of parts) await measure();
removeScratch();
