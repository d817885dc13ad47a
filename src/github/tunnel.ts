// A minimal `fetch` for Octokit that goes through a proxy's CONNECT tunnel. This file is loaded only if a proxy is set.
// Node's modules come from `getBuiltinModule`, since a bundler would hoist an import and slow every program's start.
import type { Agent, IncomingMessage, RequestOptions } from "node:http";
import type { Duplex } from "node:stream";
import { SECOND } from "../support/time.js";

/** GitHub redirects requests for a renamed or moved repository. One hop is usual, and the limit only stops a loop. */
const MAX_REDIRECTS = 5;
/** The same as a request's timeout: after that, no request is left waiting for the tunnel. */
const CONNECT_TIMEOUT_MS = 15 * SECOND;

/** Returns a `fetch` that works only for requests to the origin of `address`. */
export function fetchThrough(proxy: URL, address: string): typeof fetch {
  const target = new URL(address);
  const agent = tunnelAgent(proxy, target);
  return async (input, { method = "GET", headers, body, signal } = {}) => {
    const options = { agent, method, headers, signal } as RequestOptions;
    let url = new URL(input);
    for (let redirects = 0; ; redirects++) {
      const { reply, content } = await sendRequest(url, options, body as string | undefined);
      const { statusCode: status = 0, headers: received } = reply;
      const isRedirect = [307, 308].includes(status) || (method === "GET" && [301, 302].includes(status));
      url = new URL(received.location ?? "", url);
      // A redirect to another origin is not followed, since it would get the token.
      if (isRedirect && url.origin === target.origin && redirects < MAX_REDIRECTS) continue;
      const pairs = Object.entries(received).map(([name, value]): [string, string] => [name, String(value)]);
      return new Response([204, 205, 304].includes(status) ? null : content, { status, headers: pairs });
    }
  };
}

function sendRequest(
  url: URL,
  options: RequestOptions,
  body: string | undefined,
): Promise<{ reply: IncomingMessage; content: string }> {
  const { text } = process.getBuiltinModule("node:stream/consumers");
  return new Promise((resolve, reject) => {
    const request = httpModuleFor(url).request(url, options, (reply) => {
      text(reply).then((content) => resolve({ reply, content }), reject);
    });
    request.on("error", reject).end(body);
  });
}

/** An HTTP agent that opens each connection as a tunnel, and keeps it alive for later requests. */
function tunnelAgent(proxy: URL, target: URL): Agent {
  const host = target.hostname.replace(/^\[|\]$/g, "");
  const servername = process.getBuiltinModule("node:net").isIP(host) ? undefined : host;
  const secure = (socket: Duplex): Duplex =>
    target.protocol === "https:" ? process.getBuiltinModule("node:tls").connect({ socket, host, servername }) : socket;
  return Object.assign(new (httpModuleFor(target).Agent)({ keepAlive: true }), {
    createConnection(_: unknown, done: (error: unknown, socket?: Duplex) => void): void {
      openTunnel(proxy, target)
        .then(secure)
        .then((socket) => done(null, socket), done);
    },
  });
}

function openTunnel(proxy: URL, { hostname, port, protocol }: URL): Promise<Duplex> {
  const path = `${hostname}:${port || (protocol === "https:" ? "443" : "80")}`;
  const { unescape } = process.getBuiltinModule("node:querystring");
  const login = Buffer.from(`${unescape(proxy.username)}:${unescape(proxy.password)}`).toString("base64");
  const headers = {
    host: path,
    ...((proxy.username || proxy.password) && { "proxy-authorization": `Basic ${login}` }),
  };
  // Without `servername`, Node checks an https proxy's certificate against the `host` header, which names the target.
  const servername = process.getBuiltinModule("node:net").isIP(proxy.hostname.replace(/^\[|\]$/g, ""))
    ? ""
    : proxy.hostname;
  return new Promise((resolve, reject) => {
    const options = { method: "CONNECT", path, headers, servername, agent: false, timeout: CONNECT_TIMEOUT_MS };
    const request = httpModuleFor(proxy).request(proxy.origin, options);
    // A tunnel that is still opening must not keep the process alive after its request has timed out.
    request.on("socket", (socket) => socket.unref());
    request.on("timeout", () => request.destroy(new Error("no answer")));
    request.on("error", (cause) => reject(new Error(`the proxy failed (${cause.message})`, { cause })));
    request.on("connect", ({ statusCode = 0 }, socket) => {
      if (statusCode >= 200 && statusCode < 300) return resolve(socket.setTimeout(0));
      socket.destroy();
      // This is worded as undici words it, so that unreachable.ts recognises both.
      reject(new Error(`Proxy response (${statusCode}) to CONNECT ${path}`));
    });
    request.end();
  });
}

function httpModuleFor({ protocol }: URL): Pick<typeof import("node:http"), "request" | "Agent"> {
  return protocol === "https:" ? process.getBuiltinModule("node:https") : process.getBuiltinModule("node:http");
}
