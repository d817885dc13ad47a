// A real git server on loopback: `git http-backend`, which speaks smart HTTP, behind Node's.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { git } from "./common.js";
import { scratch } from "./processes.js";

/** `intercept` may answer a request itself, or call `serve`, which gives the backend's reply and sends nothing. */
export async function startGitServer(tls?: { key: Buffer; cert: Buffer }) {
  const root = scratch();
  const path = join(root, "locks.git");
  git(root, "init", "--bare", path);

  async function serve(request) {
    const { pathname, search } = new URL(request.url, "http://localhost");
    const backend = spawn("git", ["http-backend"], {
      stdio: ["pipe", "pipe", "ignore"],
      env: {
        PATH: process.env.PATH,
        GIT_PROJECT_ROOT: root,
        GIT_HTTP_EXPORT_ALL: "1",
        GIT_PROTOCOL: state.speaksVersion2 ? request.headers["git-protocol"] : undefined,
        REMOTE_USER: "ada",
        REQUEST_METHOD: request.method,
        PATH_INFO: pathname,
        QUERY_STRING: search.slice(1),
        CONTENT_TYPE: request.headers["content-type"],
        HTTP_CONTENT_ENCODING: request.headers["content-encoding"],
      },
    });
    request.pipe(backend.stdin.on("error", () => undefined));
    const reply = await buffer(backend.stdout);
    const end = reply.indexOf("\r\n\r\n");
    const lines = reply.subarray(0, end).toString().split("\r\n");
    const { Status = "200", ...headers } = Object.fromEntries(lines.map((line) => line.split(": ")));
    return { status: parseInt(Status), headers, body: reply.subarray(end + 4) };
  }

  async function answer(request, response) {
    if (await state.intercept?.(request, response, () => serve(request))) return;
    const { status, headers, body } = await serve(request);
    state.bytes += body.length;
    response.writeHead(status, headers).end(body);
  }

  const server = (tls ? https.createServer(tls, answer) : http.createServer(answer)).listen(0, "127.0.0.1");
  await once(server, "listening");
  const state = {
    path,
    url: `${tls ? "https" : "http"}://127.0.0.1:${server.address().port}/locks.git`,
    /** Of the replies' bodies. */
    bytes: 0,
    speaksVersion2: true,
    intercept: undefined,
    hook: (name: string, script: string) =>
      writeFileSync(join(path, "hooks", name), `#!/bin/sh\n${script}\n`, { mode: 0o755 }),
    close: () => void server.close().closeAllConnections(),
  };
  return state;
}

/** Makes a branch of commits with no files, oldest first. */
export function importHistory(path: string, branch: string, messages: string[]) {
  const commits = messages.map(
    (message, index) =>
      `commit refs/heads/${branch}\ncommitter test <test@localhost> ${1_700_000_000 + index} +0000\ndata ${Buffer.byteLength(message)}\n${message}\n`,
  );
  execFileSync("git", ["fast-import", "--quiet"], { cwd: path, input: commits.join("") });
}
