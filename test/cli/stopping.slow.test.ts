// What becomes of a command's processes, and of a waiter, when something stops them.
import { existsSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { createDeployLocks, createJobQueue, createLocks } from "../../src/index.js";
import { startServer } from "../helpers/http.js";
import { CLI, scratch, start, startJob } from "../helpers/processes.js";

/** Takes its time over the first signal, and says whether the hold's branch stood still meanwhile. */
const TOOL = `
  const head = async () => {
    const reply = await fetch(process.argv[2], { headers: { authorization: "token t" } });
    return (await reply.json())[0].object.sha;
  };
  let signals = 0;
  const before = await head();
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"])
    process.on(name, () => ++signals === 1 && setTimeout(async () => {
      console.log((await head()) === before ? "held" : "released", "to the end, signals:", signals);
      process.exit();
    }, 1500));
  setTimeout(() => console.log("never signalled"), 30_000);
  console.log("ready");`;

let server;
let cwd: string;
let env: Record<string, string>;
beforeEach(async () => {
  [server, cwd] = [await startServer(), scratch()];
  writeFileSync(join(cwd, "tool.mjs"), TOOL);
  // No `ps` is on the path, as in a slim container.
  for (const name of ["sh", "env", "sleep"])
    symlinkSync([`/bin/${name}`, `/usr/bin/${name}`].find(existsSync), join(cwd, name));
  symlinkSync(process.execPath, join(cwd, "node"));
  writeFileSync(join(cwd, "branch-lock"), `#!/bin/sh\nexec node "${CLI}" "$@"\n`, { mode: 0o755 });
  env = {
    PATH: process.platform === "linux" ? cwd : `${cwd}:${process.env.PATH}`,
    GITHUB_API_URL: server.url,
    GITHUB_REPOSITORY: "acme/shop",
    GITHUB_TOKEN: "t",
  };
});
afterEach(() => server.close());

const tool = (branch = "lock__k") => `node tool.mjs ${server.url}/repos/acme/shop/git/matching-refs/heads%2F${branch}`;
const inOwnGroup = (line: string, script: string) =>
  start(process.execPath, [CLI, ...line.split(" "), "--", "sh", "-c", script], {
    cwd,
    env,
    detached: true,
  });
const eventually = (check: () => unknown) => vi.waitFor(check, { timeout: 60_000 });
const isLocked = async () => (await createLocks(server.options).check("k")).locked;

describe("a signal to the process group", () => {
  test.each([
    ["run k", "SIGTERM", "lock__k"],
    ["run k", "SIGINT", "lock__k"],
    ["deploy run production --owner ada", "SIGHUP", "deploy__locks"],
    ["queue work q", "SIGTERM", "queue__q"],
  ])("%s, %s: the script's tool gets it once, and ends under the hold", async (line, name, branch) => {
    await createJobQueue("q", server.options).createJob();
    const running = inOwnGroup(line, `${tool(branch)}; echo never`);
    await running.said(/ready/);
    process.kill(-running.child.pid, name);
    expect((await running).stdout).toMatch(/^ready\nheld to the end, signals: 1\n$/);
    expect(await isLocked()).toBe(false);
  });

  test("a recorded deployment whose tool exits with 0 is a failure, in the record and in the exit code", async () => {
    const line = `deploy run staging --owner ada --record --sha ${"a".repeat(40)}`;
    const running = inOwnGroup(line, `trap "exit 0" TERM; echo ready; while :; do sleep 0.1; done`);
    await running.said(/ready/);
    process.kill(-running.child.pid, "SIGTERM");
    expect([(await running).code, server.repo.deployments[0].statuses[0].state]).toEqual([143, "failure"]);
  });

  test("what a tool starts in order to clean up is left to finish", async () => {
    const cleaning = `trap "sleep 0.5; sleep 1 && echo cleaned; exit" TERM; echo ready; while :; do sleep 0.1; done`;
    const running = inOwnGroup("run k", `sh -c '${cleaning}'; echo never`);
    await running.said(/ready/);
    process.kill(-running.child.pid, "SIGTERM");
    expect((await running).stdout).toBe("ready\ncleaned\n");
  });

  test("a daemon in a session of its own is stopped too", async () => {
    const daemonize = `child_process.spawn("sh", ["-c", "exec ${tool()}"], { detached: true, stdio: "inherit" }).unref()`;
    const running = inOwnGroup("run k", `node -e '${daemonize}'; echo orphaned; sleep 60`);
    await Promise.all([running.said(/ready/), running.said(/orphaned/)]);
    process.kill(-running.child.pid, "SIGTERM");
    expect((await running).stdout).toContain("held to the end, signals: 1");
  });

  test("so is a tool that has cleared its environment", async () => {
    const running = inOwnGroup("run k", `env -i ./${tool()}; echo never`);
    await running.said(/ready/);
    running.child.kill("SIGTERM");
    expect((await running).stdout).toContain("held to the end, signals: 1");
  });

  test.each(["sleep 60", "trap 'exit 1' TERM; sleep 60 & wait"])(
    "queue work puts the job back though it sees the end of `%s` first",
    async (script) => {
      const queue = createJobQueue("q", server.options);
      await queue.createJob();
      // The job passes the signal on to its worker only as it ends.
      const late = `w=$PPID; (trap '' TERM; while kill -0 $$; do :; done; kill $w) 2>/dev/null &`;
      const working = inOwnGroup("queue work q", `${late} (sleep 0.2; kill $$) & ${script} >/dev/null 2>&1`);
      expect([(await working).code, await queue.list({ all: true })]).toMatchObject([143, [{ state: "pending" }]]);
    },
  );
});

test("a job that alone is killed has failed, and what it left is stopped under the hold", async () => {
  const queue = createJobQueue("q", server.options);
  await queue.createJob();
  const working = inOwnGroup("queue work q", `echo $$ > pid; ${tool("queue__q")}; echo never`);
  await working.said(/ready/);
  process.kill(Number(readFileSync(join(cwd, "pid"), "utf8")), "SIGKILL");
  expect(await working).toMatchObject({ code: 1, stdout: expect.stringContaining("held to the end") });
  expect(await queue.list({ all: true })).toMatchObject([{ state: "failed" }]);
});

test("a server that a command leaves running on purpose lives on, and is named in a warning", async () => {
  const { code, stdout, stderr } = await inOwnGroup("run k", "sleep 60 >/dev/null 2>&1 & echo $!");
  expect(process.kill(Number(stdout))).toBe(true);
  expect([code, stderr, await isLocked()]).toEqual([0, expect.stringContaining(`sleep (${Number(stdout)})`), false]);
});

test("a waiter that is signalled twice, as by timeout, still leaves the line", async () => {
  const locks = createLocks(server.options);
  await locks.acquire("k");
  const waiter = inOwnGroup("run k --wait 1h", "echo never");
  await waiter.said(/place 1 in line/);
  for (let sent = 0; sent < 5; sent++) {
    waiter.child.kill("SIGTERM");
    await new Promise((resolve) => setTimeout(resolve, 2));
  }
  await waiter;
  expect((await locks.check("k")).waiters).toEqual([]);
});

test.runIf(process.platform === "linux" && existsSync("/usr/bin/script"))(
  "on a terminal the command reads the keyboard, and gets one Ctrl-C once",
  async () => {
    const line = `exec branch-lock run k -- sh -c 'echo ask; read x </dev/tty; echo "got $x"; ${tool()}'`;
    const terminal = start("/usr/bin/script", ["-qec", line, "/dev/null"], { cwd, env, input: null });
    await terminal.said(/ask/);
    terminal.child.stdin.write("yes\n");
    await terminal.said(/got yes[^]*ready/);
    terminal.child.stdin.write("\x03");
    expect((await terminal).stdout).toContain("held to the end, signals: 1");
    expect(await isLocked()).toBe(false);
  },
);

describe("in Actions, once the step's shell is gone", () => {
  const step = (script: string) => startJob(server, { env }).run("/bin/sh", ["-c", `${script}; echo next`], { cwd });
  async function cancelled(script: string) {
    const waiter = step(script);
    await waiter.said(/Waiting/);
    waiter.child.kill("SIGKILL");
    // The output closes only when the command below the shell has ended too.
    const { stderr } = await waiter;
    expect(stderr).toContain("step's shell is gone");
  }

  test.each([
    "branch-lock lock k --wait 20s",
    `id=$(sh -c 'branch-lock lock k --wait 20s; true'; true)`,
    "branch-lock run k --wait 20s -- echo never",
  ])("%s leaves the line", async (script) => {
    const locks = createLocks(server.options);
    await locks.acquire("k");
    await cancelled(script);
    expect((await locks.check("k")).waiters).toEqual([]);
  });

  /** Runs `script` in a shell below a process with the runner's name, which writes its pid to the file "shell". */
  function belowRunner(script: string) {
    const runner = `process.title = "Runner.Worker"; child_process.spawn("sh", process.argv.slice(1), { stdio: "inherit" })`;
    const args = ["-e", runner, "--", "-c", `echo $$ > shell; ${script}; echo next`];
    return startJob(server, { env }).run(process.execPath, args, { cwd });
  }

  test.each([
    ["the runner's child, whatever output file the command has", "GITHUB_OUTPUT=other branch-lock lock k --wait 20s"],
    [
      "a simulated job's own, where a step simulates one",
      "GITHUB_EVENT_PATH=event.json GITHUB_OUTPUT=other sh -c 'echo $$ > shell; branch-lock lock k --wait 20s; true'",
    ],
  ])("the shell is %s", async (_, script) => {
    await createLocks(server.options).acquire("k");
    writeFileSync(join(cwd, "event.json"), "{}");
    // The pipe keeps the runner's child alive for as long as the command runs, unless the test kills that child.
    const waiter = belowRunner(`${script} | while read line; do :; done`);
    await waiter.said(/Waiting/);
    process.kill(Number(readFileSync(join(cwd, "shell"), "utf8")), "SIGKILL");
    expect((await waiter).stderr).toContain("step's shell is gone");
  });

  test("queue start-job and sequence wait give up", async () => {
    const queue = createJobQueue("q", server.options);
    await queue.createJob();
    await queue.createJob();
    await queue.startJob();
    await cancelled("branch-lock queue start-job q --wait 20s");
    await cancelled("branch-lock sequence init s a,b; branch-lock sequence wait s b --wait 20s");
  });

  test("deploy lock and deploy freeze hold nothing, but a freeze that stood before stays", async () => {
    const deploys = createDeployLocks({ ...server.options, environments: ["staging"] });
    await deploys.withDeployment("staging", { owner: "bob" }, async () => {
      await cancelled("branch-lock deploy lock staging --wait 20s");
      await cancelled("branch-lock deploy freeze --wait 20s");
      const { lock, freeze } = await deploys.details("staging");
      expect([lock, freeze]).toEqual([undefined, undefined]);
      await deploys.freeze({ owner: "ada" });
      await cancelled("branch-lock deploy freeze --wait 20s");
      expect((await deploys.details()).freeze).toMatchObject({ owner: "ada" });
    });
  });

  test("a command that runs already goes on under its hold", async () => {
    const running = step(
      "branch-lock run k -w 1m -- sh -c 'echo ready; until [ -e go ]; do sleep 0.1; done; echo done'",
    );
    await running.said(/ready/);
    running.child.kill("SIGKILL");
    expect(await isLocked()).toBe(true);
    writeFileSync(join(cwd, "go"), "");
    expect([(await running).stdout, await isLocked()]).toEqual(["ready\ndone\n", false]);
  });

  test("but not while only a script between the two has ended", async () => {
    const lock = await createLocks(server.options).acquire("k");
    const launcher = "branch-lock lock k -w 1m --poll-interval 1s > id & until [ -e go ]; do sleep 0.1; done";
    const waiter = step(`sh -c '${launcher}'; echo launched; until [ -e end ]; do sleep 0.1; done`);
    await waiter.said(/Waiting/);
    writeFileSync(join(cwd, "go"), "");
    await waiter.said(/launched/);
    await lock.release();
    await eventually(() => expect(readFileSync(join(cwd, "id"), "utf8")).not.toBe("")).finally(() =>
      writeFileSync(join(cwd, "end"), ""),
    );
    await waiter;
  });
});
