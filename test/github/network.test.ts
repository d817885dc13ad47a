// Certificates and proxies, with real servers on loopback.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import { connect } from "node:net";
import { join } from "node:path";
import { inspect } from "node:util";
import { expect, onTestFinished, test, vi } from "vitest";
import { proxyFor } from "../../src/github/proxy.js";
import { createLocks } from "../../src/index.js";
import { failure } from "../helpers/common.js";
import { startServer } from "../helpers/http.js";
import { CLI, node, scratch } from "../helpers/processes.js";
import { lockActionMessage } from "../helpers/repository.js";

/** Loopback is never sent through a proxy, so the API has a name that only the proxy leads to. */
const API = "api.localhost:8099";
const LOGIN = "ada:s3cret%40%2F";

/** A server's key and certificate, from an authority of its own whose file is `ca`. */
function certificateFor(names: string) {
  const cwd = scratch();
  const make = (args: string) =>
    execFileSync("openssl", `req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 ${args}`.split(" "), {
      cwd,
      stdio: "ignore",
    });
  make("-keyout ca-key -out ca -subj /CN=authority");
  make(`-keyout key -out cert -subj /CN=server -CA ca -CAkey ca-key -addext subjectAltName=${names}`);
  return { tls: { key: readFileSync(join(cwd, "key")), cert: readFileSync(join(cwd, "cert")) }, ca: join(cwd, "ca") };
}

async function serve(tls?) {
  const server = await startServer({ tls });
  onTestFinished(() => server.close({ checkContract: false }));
  return server;
}

/** Every tunnel leads to `server`. `answers` are the statuses of the first requests for one. */
async function startProxy(server, { answers = [], tls = undefined } = {}) {
  const tunnels = [];
  const proxy = (tls ? https.createServer(tls) : http.createServer()).on("connect", ({ url, headers }, socket) => {
    tunnels.push(url);
    socket.on("error", () => undefined);
    const isKnown = headers["proxy-authorization"] === `Basic ${btoa(decodeURIComponent(LOGIN))}`;
    const status = answers.shift() ?? (isKnown ? 200 : 407);
    if (status === "hang") return;
    socket.write(`HTTP/1.1 ${status} Status\r\n\r\n`);
    if (status !== 200) return socket.end();
    socket.pipe(connect(new URL(server.url).port, "127.0.0.1").on("error", () => socket.destroy())).pipe(socket);
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void proxy.close());
  return { url: `${tls ? "https" : "http"}://${LOGIN}@127.0.0.1:${proxy.address().port}`, tunnels };
}

const cli = (env, ...args: string[]) =>
  node([CLI, "--repo", "acme/shop", ...args], { env: { GITHUB_TOKEN: "t", ...env } });
const behind = (url: string, server) => {
  vi.stubEnv("http_proxy", url);
  return createLocks({ ...server.options, baseUrl: `http://${API}` });
};

test("a private authority fails at once and names its variable, which cures it", async () => {
  const { tls, ca } = certificateFor("IP:127.0.0.1");
  const server = await serve(tls);
  const { message } = await failure(createLocks(server.options).acquire("k", { wait: "1h" }), "INVALID_INPUT");
  expect(message).toMatch(/NODE_EXTRA_CA_CERTS.*branch-lock doctor/);
  expect((await cli({ GITHUB_API_URL: server.url, NODE_EXTRA_CA_CERTS: ca }, "lock", "k")).code).toBe(0);
});

test("a certificate for another host fails at once, through a proxy too, and no request is sent", async () => {
  const { tls, ca } = certificateFor("DNS:other.localhost");
  const server = await serve(tls);
  const https_proxy = (await startProxy(server)).url;
  for (const GITHUB_API_URL of [server.url, `https://${API}`]) {
    const { log } = await cli({ GITHUB_API_URL, https_proxy, NODE_EXTRA_CA_CERTS: ca }, "lock", "k", "--wait", "1h");
    expect(log).toMatch(/another host name.*altnames/);
  }
  expect(server.paths).toEqual([]);
});

test("https to a server that speaks http fails at once", async () => {
  const { options, url } = await serve();
  const locks = createLocks({ ...options, baseUrl: url.replace("http", "https") });
  expect((await failure(locks.acquire("k", { wait: "1h" }), "INVALID_INPUT")).message).toContain("does not speak TLS");
});

test.each(["http", "https"])(
  "the command line works through an %s proxy with a login, and reuses its tunnels",
  async (scheme) => {
    const { tls, ca } = certificateFor("DNS:api.localhost");
    const own = certificateFor("IP:127.0.0.1");
    const authorities = join(scratch(), "both");
    writeFileSync(authorities, [ca, own.ca].map((path) => readFileSync(path)).join(""));
    const server = await serve(tls);
    const proxy = await startProxy(server, { tls: scheme === "https" ? own.tls : undefined });
    const env = { GITHUB_API_URL: `https://${API}`, HTTPS_PROXY: proxy.url, NODE_EXTRA_CA_CERTS: authorities };
    const { code, log } = await cli(env, "run", "k", "--", "true");
    expect([code, [...new Set(proxy.tunnels)], server.repo.log(server.repo.heads.get("lock__k")).length], log).toEqual([
      0,
      [API],
      3,
    ]);
    // On a busy machine Node 24 sometimes opens a further one.
    expect(proxy.tunnels.length).toBeLessThan(server.paths.length);
  },
);

test("through a proxy, a 304, a redirect, a cut reply and the proxy's own outage are all taken as without one", async () => {
  const server = await serve();
  const locks = behind((await startProxy(server, { answers: [502, 503] })).url, server);
  server.github.add("acme/new").append("lock__moved", "not a record");
  const lock = await locks.acquire("k");
  server.github.failNext(({ movesBranch }) => movesBranch, { reply: "cut", lands: true });
  expect(await lock.release()).toBe(true);
  for (const key of ["k", "k"]) expect((await locks.check(key)).locked).toBe(false);
  expect(server.github.requests.at(-1).status).toBe(304);
  const location = `http://${API}/repos/acme/new/commits/heads%2Flock__moved`;
  server.github.failNext(() => true, { reply: { status: 301, headers: { location }, body: {} } });
  await failure(locks.check("moved"), "CORRUPT_STATE");
});

test.each([
  [407, /status 407.*login is missing or wrong/],
  [403, /status 403.*no_proxy/],
])("a proxy's %i fails at once, a write too, and its password is in no error", async (status, message) => {
  const [server, answers] = [await serve(), []];
  const locks = behind((await startProxy(server, { answers })).url, server);
  // The tunnel ends with the read, so the write needs another.
  server.repo.append("lock__k", lockActionMessage("unlock"));
  const serveOne = server.github.serve.bind(server.github);
  server.github.serve = (...args) => {
    answers.push(...Array(9).fill(status));
    const reply = serveOne(...args);
    return { ...reply, headers: { ...reply.headers, connection: "close" } };
  };
  const error = await failure(locks.acquire("k", { wait: "1h" }), "PERMISSION_DENIED");
  expect([error.message, server.paths.length]).toEqual([expect.stringMatching(message), 1]);
  const shown = inspect([error, locks], { depth: 20, showHidden: true });
  expect(shown).not.toMatch(new RegExp(`s3cret|${btoa(decodeURIComponent(LOGIN))}`));
});

test("a proxy that never answers obeys the wait", async () => {
  const server = await serve();
  const locks = behind((await startProxy(server, { answers: ["hang"] })).url, server);
  await failure(locks.acquire("k", { wait: 1 }), "STORE_UNAVAILABLE");
});

test.each([
  [{}, undefined],
  [{ http_proxy: "http://a:1" }, undefined],
  [{ HTTPS_PROXY: " a:1 " }, "a:1"],
  [{ https_proxy: "http://a:1", HTTPS_PROXY: "http://b:1" }, "a:1"],
  [{ https_proxy: "", HTTPS_PROXY: "http://b:1" }, "b:1"],
  ...["*", "x, API.example.test", ".example.test", "*.example.test", "x example.test:443"].map((NO_PROXY) => [
    { https_proxy: "a:1", NO_PROXY },
    undefined,
  ]),
  ...["ample.test", "example.test:80", ",", "."].map((no_proxy) => [{ https_proxy: "a:1", no_proxy }, "a:1"]),
])("with %j the proxy is %s", (env, host) => {
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  expect(proxyFor("https://api.example.test/api/v3", {})?.host).toBe(host);
  expect(proxyFor("https://127.0.0.1:1", {})).toBeUndefined();
});

test.each(["socks5://ada:s3cret@a:1", "http://ada:s3cret/x@a:1", "http://ada:1#s3cret@a:1"])(
  "%s is ignored with a warning that does not repeat it",
  (value) => {
    const warn = vi.fn();
    vi.stubEnv("https_proxy", value);
    expect(proxyFor("https://api.example.test", { warn })).toBeUndefined();
    expect(warn.mock.calls).toEqual([[expect.stringMatching(/^The variable https_proxy is ignored(?!.*s3cret)/)]]);
  },
);
