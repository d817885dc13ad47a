// The stand-in over real HTTP, on loopback.
import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { contractProblems } from "./contract.js";
import { GitHub } from "./github.js";

/** `close` throws if any request broke GitHub's published contract. */
export async function startServer({ roundTripMs = 0, github = new GitHub(), tls = undefined } = {}) {
  const paths: string[] = [];
  const problems: string[] = [];
  const server = (tls ? createSecureServer(tls) : createServer()).on("request", async (incoming, response) => {
    try {
      const body = await text(incoming).catch(() => undefined);
      if (body === undefined) return;
      paths.push(incoming.url);
      const request = github.receive(
        incoming.method,
        incoming.url,
        incoming.headers,
        body ? JSON.parse(body) : undefined,
      );
      if (roundTripMs) await sleep(roundTripMs / 2);
      const reply = github.serve(request, (ms, land) => setTimeout(land, ms));
      if (roundTripMs) await sleep(roundTripMs / 2);
      const type = { "content-type": "application/json; charset=utf-8" };
      if (reply === "drop") response.destroy();
      else if (reply === "cut")
        response.writeHead(200, { ...type, "content-length": 99 }).write('{"da', () => response.destroy());
      else if (reply !== "hang")
        response.writeHead(reply.status, { ...type, ...reply.headers }).end(JSON.stringify(reply.body));
    } catch (error) {
      problems.push(String(error));
      response.writeHead(400).end();
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const url = `${tls ? "https" : "http"}://127.0.0.1:${server.address().port}`;
  return {
    url,
    github,
    repo: github.repo,
    paths,
    options: { baseUrl: url, token: "test-token", repository: "acme/shop", logger: {} },
    close({ checkContract = true } = {}) {
      server.close();
      server.closeAllConnections();
      if (checkContract) problems.push(...github.requests.flatMap(contractProblems));
      if (problems.length > 0) throw new Error([...new Set(problems)].join("\n"));
    },
  };
}
