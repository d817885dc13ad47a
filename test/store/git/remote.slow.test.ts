// The git store against servers that refuse, break off, hang, or have long histories.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { createLocks, gitStore } from "../../../src/index.js";
import { importHistory, startGitServer } from "../../helpers/git-server.js";
import { all, failure, git } from "../../helpers/common.js";
import { scratch } from "../../helpers/processes.js";
import { lockActionMessage } from "../../helpers/repository.js";

const operation = { key: "k", log: { info() {}, warn() {} } };
const locksAt = (url: string) => createLocks({ store: gitStore(url), logger: {}, context: { actor: "ada" } });
const isPush = ({ method, url }) => method === "POST" && url.endsWith("git-receive-pack");

let server;
beforeEach(async () => void (server = await startGitServer()));
afterEach(() => server.close());

/** The wait is longer than the test may take, so a refusal that is retried fails it. */
async function refusalAt(url: string, code = "PERMISSION_DENIED") {
  const { message } = await failure(locksAt(url).acquire("k", { wait: "1h" }), code);
  expect(git(server.path, "for-each-ref")).toBe("");
  return message;
}

/** Stands in for ssh: runs `script`, and then the command that git asked for. */
function overSsh(script: string) {
  const ssh = join(scratch(), "ssh");
  writeFileSync(ssh, `#!/bin/sh\nfor command; do :; done\n${script}\nexec sh -c "$command"\n`, { mode: 0o755 });
  vi.stubEnv("GIT_SSH_COMMAND", ssh);
  return `ssh://git@127.0.0.1:2222${server.path}`;
}

test("a prefix with no branch lists as empty, but a fetch that fails on a used one never does", async () => {
  const list = (prefix: string) => all(gitStore(server.url).list(prefix, { ...operation, deadline: 0 }));
  importHistory(server.path, "lock__k", [lockActionMessage("lock")]);
  expect([await list("queue__"), await list("lock__")]).toMatchObject([[], [{ branch: "lock__k" }]]);

  // In version 0 of the protocol, branches are listed by a GET and only commits come by a POST.
  server.speaksVersion2 = false;
  server.intercept = ({ method }, response) => method === "POST" && response.writeHead(502).end();
  await failure(list("lock__"), "STORE_UNAVAILABLE");
  server.intercept = (_, response) => response.writeHead(502).end();
  await failure(list("queue__"), "STORE_UNAVAILABLE");
});

describe("a server that answers no", () => {
  test.each(["GH013: Repository rule violations found", "is at 1 but expected 2"])(
    "in a hook, with %j",
    async (words) => {
      server.hook("pre-receive", `echo '${words}' >&2; exit 1`);
      const message = await refusalAt(server.url);
      expect(message).toContain(words);
      expect(message).toContain("refuses to create the branch lock__k");
    },
  );

  test("with no hook and no known words", async () => {
    git(server.path, "config", "receive.hideRefs", "refs/heads");
    expect(await refusalAt(server.url)).toContain("hidden ref");
  });

  test("in a hook that ends the server's git", async () => {
    server.hook("reference-transaction", "echo frozen >&2; exit 1");
    expect(await refusalAt(overSsh(""))).toContain("refuses to create");
  });

  test("by asking for a login only when the pack comes", async () => {
    server.intercept = (request, response) => isPush(request) && response.writeHead(401).end();
    expect(await refusalAt(server.url)).toContain("credentials");
  });

  test("to updates only", async () => {
    server.hook("update", 'case "$2" in *[!0]*) exit 1;; esac');
    const { message } = await failure(locksAt(server.url).acquire("k"), "PERMISSION_DENIED");
    expect(message).toMatch(/refuses to update.*released.*branch-lock doctor.*holds nothing/);
  });

  test.each([403, 413, 422])("with status %i for the pack", async (status) => {
    server.intercept = (request, response) => isPush(request) && response.writeHead(status).end();
    expect(await refusalAt(server.url)).toContain(String(status));
  });

  test("to a mistyped repository", async () => {
    expect(await refusalAt(`${server.url}x`, "INVALID_INPUT")).toContain("not found");
  });

  test.each(["git-upload-pack", "git-receive-pack"])("over ssh, to %s", async (service) => {
    const url = overSsh(`case "$command" in ${service}*) echo 'FATAL: DENIED by fallthru' >&2; exit 25;; esac`);
    expect(await refusalAt(url)).toMatch(/spelt.*FATAL: DENIED by fallthru/);
  });

  test("is not what a private certificate authority is, whose cure works", async () => {
    const folder = scratch();
    const request = "req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=test -addext";
    execFileSync("openssl", [...request.split(" "), "subjectAltName=IP:127.0.0.1"], { cwd: folder, stdio: "ignore" });
    const [key, cert] = ["key", "cert"].map((name) => readFileSync(join(folder, name)));
    const secure = await startGitServer({ key, cert });
    onTestFinished(secure.close);
    expect(await refusalAt(secure.url, "INVALID_INPUT")).toMatch(/http\.sslCAInfo.*GIT_SSL_CAINFO/);
    vi.stubEnv("GIT_SSL_CAINFO", join(folder, "cert"));
    await locksAt(secure.url).acquire("k");
  });
});

describe("a server that does not answer no", () => {
  const append = () => gitStore(server.url).append("ü", undefined, "one", operation);

  test.each([503, 429])("status %i is retried", async (status) => {
    let failures = 2;
    server.intercept = (_, response) => failures-- > 0 && response.writeHead(status).end();
    await locksAt(server.url).acquire("k", { wait: "1m" });
    expect(failures).toBeLessThan(0);
  });

  test("ssh's own failure is an outage, and no write is in doubt", async () => {
    const url = overSsh("echo 'ssh: connect to host: Connection refused' >&2; exit 255");
    expect(await gitStore(url).append("b", undefined, "one", operation)).toMatchObject({
      outcome: "refused",
      error: { code: "STORE_UNAVAILABLE" },
    });
  });

  test("a rejection that passes by itself is got over", async () => {
    server.hook("pre-receive", "[ -e asked ] || { touch asked; exit 1; }");
    expect((await append()).outcome).toBe("landed");
  });

  test("a busy ref is retried for as long as it is busy", async () => {
    const lockFile = join(server.path, "refs/heads/lock__k.lock");
    writeFileSync(lockFile, "");
    let pushes = 0;
    server.intercept = (request) => void (isPush(request) && ++pushes === 4 && rmSync(lockFile));
    await locksAt(server.url).acquire("k", { wait: "1m" });
    // The fourth makes the branch, and the fifth takes the key.
    expect(pushes).toBe(5);
  });

  test("a race lost on the server is a conflict, in any words", async () => {
    server.hook("pre-receive", "exit 1");
    server.intercept = (request) => void (isPush(request) && importHistory(server.path, "ü", ["rival"]));
    expect(await append()).toEqual({ outcome: "conflict" });
  });

  test.each([
    ["cut", (response) => response.destroy()],
    ["answered by a gateway", (response) => response.writeHead(502).end()],
  ])("a push that is %s after its pack is unclear, and then settled", async (_, fail) => {
    server.intercept = async (request, response, serve) => isPush(request) && (await serve(), fail(response));
    expect((await append()).outcome).toBe("unclear");
    const { id } = await locksAt(server.url).acquire("k");
    expect((await locksAt(server.url).check("k")).holders).toMatchObject([{ id }]);
  });

  test("a push whose server dies over ssh is unclear, whatever it has said", async () => {
    server.hook("pre-receive", "echo 'permission denied' >&2; kill -9 $PPID");
    expect((await gitStore(overSsh("")).append("b", undefined, "one", operation)).outcome).toBe("unclear");
  });

  test("one that hangs obeys the wait, well before git's own minute", { timeout: 45_000 }, async () => {
    server.intercept = () => true;
    const { message } = await failure(locksAt(server.url).acquire("k", { wait: "1s" }), "STORE_UNAVAILABLE");
    expect(message).toContain("no answer");
  });

  test("one that hangs obeys the signal", async () => {
    const controller = new AbortController();
    server.intercept = () => (controller.abort(new Error("enough")), true);
    await expect(locksAt(server.url).acquire("k", { wait: "1h", signal: controller.signal })).rejects.toThrow("enough");
  });
});

describe.each([true, false])("with a long history (protocol version 2: %s)", (speaksVersion2) => {
  const noise = (index: number) => createHash("sha256").update(String(index)).digest("hex");
  const messages = Array.from({ length: 1500 }, (_, index) => lockActionMessage("unlock", { message: noise(index) }));
  beforeEach(() => {
    server.speaksVersion2 = speaksVersion2;
    importHistory(server.path, "lock__k", messages);
  });

  test("locking fetches neither it, nor a key that shares the prefix", async () => {
    await locksAt(server.path).withLock("k", () => undefined);
    importHistory(server.path, "lock__k2", [Array.from({ length: 2000 }, (_, index) => noise(index)).join("")]);
    await locksAt(server.url).withLock("k", () => undefined);
    expect((await locksAt(server.url).check("k")).locked).toBe(false);
    expect(server.bytes).toBeLessThan(10_000);
  });

  test("the log is whole, from the head or from any commit, while others write", async () => {
    const expected = await all(gitStore(server.path).log("lock__k", operation));
    const seen = [];
    for await (const commit of gitStore(server.url).log("lock__k", operation)) {
      if (seen.push(commit) === 2) await locksAt(server.path).withLock("k", () => undefined);
    }
    expect(seen).toEqual(expected);
    expect(seen).toHaveLength(1500);
    const from = expected[700].sha;
    expect(await all(gitStore(server.url).log("lock__k", operation, { from }))).toEqual(expected.slice(700));
  });

  test("a head that another process read can be built on", async () => {
    const head = await gitStore(server.path).read("lock__k", operation);
    expect((await gitStore(server.url).append("lock__k", head, "next", operation)).outcome).toBe("landed");
    expect((await all(gitStore(server.url).list("lock__", operation)))[0].head.parent).toBe(head.sha);
    expect(git(server.path, "rev-list", "--count", "lock__k")).toBe("1501");
  });
});

test("a log goes on after its branch is removed", async () => {
  importHistory(server.path, "b", Array(100).fill("commit"));
  let count = 0;
  for await (const { sha } of gitStore(server.url).log("b", operation)) {
    if (++count === 1) git(server.path, "update-ref", "-d", "refs/heads/b", sha);
  }
  expect(count).toBe(100);
});

test("a server of plain files can be read", async () => {
  await locksAt(server.path).acquire("k");
  git(server.path, "update-server-info");
  server.intercept = (request) => void (request.url = request.url.replace(/\?.*/, ""));
  expect((await locksAt(server.url).check("k")).locked).toBe(true);
});
