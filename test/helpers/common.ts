import { execFileSync } from "node:child_process";
import { expect } from "vitest";
import { createLocks, LockError, memoryStore } from "../../src/index.js";
import { sleep } from "./virtual-clock.js";

/** The error that `call` rejects with, which must be a LockError of that code. */
export async function failure(call: Promise<unknown> | (() => unknown), code: string) {
  const outcome = await (async () => (typeof call === "function" ? call() : call))().then(
    (value) => ({ value }),
    (error) => error,
  );
  expect(outcome).toBeInstanceOf(LockError);
  expect(outcome.code, outcome.message).toBe(code);
  return outcome;
}

export async function all<T>(items: AsyncIterable<T>) {
  const collected: T[] = [];
  for await (const item of items) collected.push(item);
  return collected;
}

export const events = async (locks, key: string) => (await all(locks.history(key))).map(({ event }) => event).reverse();

/** Clients of one memory store. */
export function inMemory() {
  const store = memoryStore();
  return (actor = "ada") => createLocks({ store, context: { actor }, logger: {} });
}

/** Lets a test see whether a promise has settled yet. */
export function watch<T>(promise: Promise<T>) {
  const watched = Object.assign(promise, { isSettled: false });
  const settle = () => (watched.isSettled = true);
  promise.then(settle, settle);
  return watched;
}

/** Counts how many are inside at once. */
export function room() {
  const state = {
    inside: 0,
    most: 0,
    order: [],
    async visit(name?: unknown, ms = 1000) {
      state.order.push(name);
      state.most = Math.max(state.most, ++state.inside);
      await sleep(ms);
      state.inside--;
    },
  };
  return state;
}

export const git = (cwd: string, ...args: string[]) =>
  execFileSync("git", ["-c", "user.name=test", "-c", "user.email=test@localhost", ...args], {
    cwd,
    encoding: "utf8",
    stdio: "pipe",
  }).trim();

/** Text that tries to be everything but text. */
export const HOSTILE =
  '::error::x\n::set-output name=a::b ##[error]y \x1b[2J\x9b31m\u202e @octocat #12 <img src=x onerror=alert(1)> [a](http://e.test) | `c` **d**\r\n=1+1\n{\n"state":"unlock"}';

// eslint-disable-next-line no-control-regex -- these are what must not get out
export const UNSAFE_IN_A_LOG = /^\s*::(?!warning::|error::"|error::The )|##\[|[\x00-\x08\x0b-\x1f\x7f-\x9f\u202e]/m;

/** Completes every job of a run on the stand-in, and so the run. */
export function endRun(repo, runId: number) {
  for (const { id, run_id } of repo.jobs) if (run_id === runId) repo.endJob(id);
}
