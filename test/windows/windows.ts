// Starts Windows' Node: this very Node on Windows, or the one under Wine that scripts/wine.js names in WINE_NODE.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, openSync, readFileSync, writeFileSync } from "node:fs";
import { join, win32 } from "node:path";
import { fileURLToPath } from "node:url";
import { afterEach, beforeEach, expect } from "vitest";
import { startServer } from "../helpers/http.js";
import { CLI, scratch } from "../helpers/processes.js";

export const IS_WINE = process.env.WINE_NODE !== undefined;
export const HAS_WINDOWS = IS_WINE || process.platform === "win32";
export const NODE = process.env.WINE_NODE ?? process.execPath;

/** A path as a Windows program sees it. Wine shows the root folder as the drive Z. */
export const windowsPath = (path: string) => (IS_WINE ? `Z:${path.replaceAll("/", "\\")}` : path);

const WINE_PRELOAD = windowsPath(fileURLToPath(new URL("wine-preload.cjs", import.meta.url)));

/** Gives each test a stand-in for GitHub and an empty working folder. */
export function useWindows() {
  let server;
  let cwd: string;
  beforeEach(async () => {
    server = await startServer();
    cwd = scratch();
  });
  afterEach(() => server.close());

  /** Runs Node, with the Windows folders in `path` first on the PATH. `said` resolves once its stderr matches. */
  function node(args: string[], { env = {}, path = [] } = {}) {
    const folders = [...path, win32.dirname(NODE)];
    const system = IS_WINE
      ? { WINEPATH: folders.join(";"), LC_ALL: "C.UTF-8", NODE_OPTIONS: `--require ${JSON.stringify(WINE_PRELOAD)}` }
      : { PATH: [...folders, process.env.PATH].join(";") };
    const store = { GITHUB_API_URL: server.url, GITHUB_TOKEN: "test-token", GITHUB_REPOSITORY: "acme/shop" };
    // Under Wine, Node cannot use a Unix pipe, so its three streams are files.
    const folder = scratch();
    const streams = ["stdin", "stdout", "stderr"].map((name) => openSync(join(folder, name), "w+"));
    const read = (name: string) => readFileSync(join(folder, name), "utf8").replaceAll("\r\n", "\n");
    const child = spawn(IS_WINE ? "wine" : NODE, IS_WINE ? [NODE, ...args] : args, {
      cwd,
      stdio: streams,
      env: { ...process.env, ...system, ...store, ...env },
    });
    for (const stream of streams) closeSync(stream);
    const done = once(child, "exit").then(([code]) => ({ code, stdout: read("stdout"), stderr: read("stderr") }));
    const said = (pattern: RegExp) => expect.poll(() => read("stderr"), { timeout: 60_000 }).toMatch(pattern);
    return Object.assign(done, { said });
  }

  return {
    node,
    cli: (...args: string[]) => node([windowsPath(CLI), ...args]),
    /** For calling the library on the same stand-in. */
    options: () => server.options,
    file: (name: string) => join(cwd, name),
    write: (name: string, text: string) => writeFileSync(join(cwd, name), text),
  };
}
