// An address for whatever a test forgets to point at a stand-in. The server there is the test's own, and refuses all.
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";

const server = createServer((_, response) => {
  response.writeHead(400, { "content-type": "application/json", connection: "close" });
  response.end(JSON.stringify({ message: "This test has started no server for that request." }));
});
await once(server.listen(0, "127.0.0.1").unref(), "listening");

export const NOWHERE = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
