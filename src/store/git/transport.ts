// Fetches from a remote and pushes to it. Git's exit code does not tell a refusal, which is final, from an outage,
// which is retried. So each command runs with git's packet trace on, and ssh reports its own exit code.
import type { LockError } from "../../support/errors.js";
import type { Operation } from "../../support/operation.js";
import type { Commit } from "../store.js";
import type { SwapResult } from "./backend.js";
import type { Copy } from "./copy.js";
import { failureError, isPermanentStatus, type Failure } from "./failures.js";
import { withoutCredentials } from "./location.js";
import { runGit } from "./program.js";

/** A line of GIT_TRACE_PACKET: `<` for what a program received, `>` for what it sent. */
const PACKET = /^[\d:.]+ +(?:\S+:\d+ +)?packet: +\S+?([<>]) .*\n/gm;
const SSH_STATUS = /^branch-lock: ssh ended with (\d+)\n/m;
/** ssh exits with this code when it fails itself. Any other code is that of the command on the server. */
const SSH_FAILED = "255";
const HTTP_STATUS = /^(?:fatal|error): .*(?:returned error:|RPC failed; HTTP) (\d{3})/m;
/** Git reports a 401 in these words, without the number. */
const NO_LOGIN = /^fatal: (Authentication failed|could not read (Username|Password)) for 'http/m;
/**
 * When a reference-transaction hook refuses, the server's git exits with this message and reports no result for the
 * ref. Over HTTP the message is lost.
 */
const ABORTED_BY_HOOK = /^(remote: )?fatal: .*aborted by .*hook/m;
/** The line that `push --porcelain` prints for a ref that the local git or the server rejected. */
const REJECTED = /^!\t\S+\t(\[(?:remote )?rejected\].*)$/m;

/**
 * Git's HTTP helper can outlive a git that was killed. These make it exit after a minute with no data, which is also
 * git's longest timeout here.
 */
const HTTP_IDLE_TIMEOUT = { GIT_HTTP_LOW_SPEED_LIMIT: "1", GIT_HTTP_LOW_SPEED_TIME: "60" };

interface Exchange extends Failure {
  /** Git's stderr with every line of the protocol that was sent or received. */
  trace: string;
}

export class Transport {
  readonly location: string;
  readonly #url: string;
  #sshVariables: Record<string, string> | undefined;

  constructor(url: string) {
    this.#url = url;
    this.location = withoutCredentials(url);
  }

  /** Fetches the newest `depth` commits of each ref, or all of them. Returns false if no ref on the remote matches. */
  async fetch(copy: Copy, refspec: string, depth: number | undefined, operation: Operation): Promise<boolean> {
    const limit = depth === undefined ? [] : [`--depth=${depth}`];
    const args = ["fetch", "--quiet", "--no-tags", "--no-recurse-submodules", ...limit, "--", this.#url, refspec];
    const exchange = await this.#exchange(copy, args, operation);
    if (exchange.status === 0) return true;
    if (/^fatal: couldn't find remote ref /im.test(exchange.stderr)) return false;
    if (depth !== undefined && /^fatal: .* does not support shallow/m.test(exchange.stderr))
      return this.fetch(copy, refspec, undefined, operation);
    // A shallow fetch exits with 1, and no message, when its pattern matches nothing. Taking a real failure for an
    // empty store would hide holders, so only the remote's own list of branches settles which it was.
    const prefix = /^\+(.*?)\*:/.exec(refspec)?.[1];
    if (exchange.status === 1 && prefix !== undefined && !(await this.#hasRefUnder(prefix, copy, operation)))
      return false;
    throw this.#errorOf(exchange, operation);
  }

  async #hasRefUnder(prefix: string, copy: Copy, operation: Operation): Promise<boolean> {
    const listing = await this.#exchange(copy, ["ls-remote", "--heads", "--", this.#url], operation);
    if (listing.status !== 0) throw this.#errorOf(listing, operation);
    return listing.stdout.includes(`\t${prefix}`);
  }

  /** Pushes with --force-with-lease, which makes the push a compare-and-swap on the branch. */
  async push(
    copy: Copy,
    branch: string,
    from: Commit | undefined,
    to: Commit | undefined,
    operation: Operation,
  ): Promise<SwapResult> {
    const ref = `refs/heads/${branch}`;
    const settings = ["--porcelain", "--no-verify", "--no-signed", "--no-follow-tags", "--recurse-submodules=no"];
    const lease = `--force-with-lease=${ref}:${from?.sha ?? ""}`;
    const args = ["push", ...settings, lease, "--", this.#url, `${to?.sha ?? ""}:${ref}`];
    const exchange = await this.#exchange(copy, args, operation);
    if (exchange.status === 0) return { outcome: "landed" };

    const verdict = REJECTED.exec(exchange.stdout.toString())?.[1];
    if (verdict === "[rejected] (stale info)") return { outcome: "conflict" };
    if (verdict || ABORTED_BY_HOOK.test(exchange.stderr))
      return { outcome: "rejected", output: `${verdict ?? ""} ${exchange.stderr}` };

    const error = this.#errorOf(exchange, operation);
    // A push cannot land later if git has exited and either never sent the update, or was refused it for good.
    const wasSent = exchange.trace.includes((to ?? from)?.sha ?? "");
    const cannotLand = exchange.status !== undefined && (!wasSent || isPermanentStatus(exchange.httpStatus));
    return cannotLand ? { outcome: "refused", error } : { outcome: "unclear", error };
  }

  async #exchange(copy: Copy, args: string[], operation: Operation): Promise<Exchange> {
    const isOnThisMachine = this.#url.startsWith("file://");
    this.#sshVariables ??= /^(https?|file):\/\//.test(this.#url) ? {} : await sshVariables(copy, operation);
    const exit = await runGit(args, operation, {
      gitDir: copy.gitDir,
      // 2 is stderr.
      env: { GIT_TRACE_PACKET: "2", GIT_TRACE_BARE: "0", ...HTTP_IDLE_TIMEOUT, ...this.#sshVariables },
      locksRef: isOnThisMachine && args[0] === "push",
    });
    const hasServerReplied = [...exit.stderr.matchAll(PACKET)].some(([, direction]) => direction === "<");
    const sshStatus = SSH_STATUS.exec(exit.stderr)?.[1];
    const wasReached = isOnThisMachine || (sshStatus !== undefined && sshStatus !== SSH_FAILED);
    const stderr = exit.stderr.replace(PACKET, "").replace(SSH_STATUS, "");
    return {
      ...exit,
      stderr,
      trace: exit.stderr,
      httpStatus: NO_LOGIN.test(stderr) ? 401 : Number(HTTP_STATUS.exec(stderr)?.[1]) || undefined,
      // "remote error" is how git reports a refusal that the server sent in the git protocol.
      wasDenied: (wasReached && !hasServerReplied) || /^fatal: remote error: /m.test(stderr),
    };
  }

  #errorOf(exchange: Exchange, { key }: Operation): LockError {
    return failureError(exchange, this.location, key);
  }
}

/**
 * Git does not report ssh's exit code, so this wraps the ssh command in a shell line that prints it. Git appends ssh's
 * arguments to that line, where the final `:` discards them. PuTTY is left alone, because its exit code does not tell
 * its own failure from the server's.
 */
async function sshVariables({ gitDir }: Copy, operation: Operation): Promise<Record<string, string>> {
  const { GIT_SSH_COMMAND: command, GIT_SSH: program } = process.env;
  const configured = (await runGit(["config", "core.sshCommand"], operation, { gitDir })).stdout.toString().trim();
  const ssh = command?.trim() || configured || (program ? `'${program.replaceAll("'", "'\\''")}'` : "ssh");
  if (/plink|putty/i.test(ssh)) return {};
  return { GIT_SSH_COMMAND: `${ssh} "$@" && exit; s=$?; echo "branch-lock: ssh ended with $s" >&2; exit $s; :` };
}
