// Fetches and pushes, watched closely enough to tell a server that answered no from one that did not answer.
import type { LockError } from "../../support/errors.js";
import type { Operation } from "../../support/operation.js";
import type { Commit } from "../store.js";
import type { Swapped } from "./backend.js";
import type { Copy } from "./copy.js";
import { failureError, isLastingStatus, type Failure } from "./failures.js";
import { withoutCredentials } from "./location.js";
import { runGit } from "./program.js";

/** A line of GIT_TRACE_PACKET: `<` for what a program received, `>` for what it sent. */
const PACKET = /^[\d:.]+ +(?:\S+:\d+ +)?packet: +\S+?([<>]) .*\n/gm;
const SSH_STATUS = /^branch-lock: ssh ended with (\d+)\n/m;
/** Ssh ends with this when it fails itself, and otherwise with the status of the server's command. */
const SSH_FAILED = "255";
const HTTP_STATUS = /^(?:fatal|error): .*(?:returned error:|RPC failed; HTTP) (\d{3})/m;
/** Git puts a 401 in words. */
const NO_LOGIN = /^fatal: (Authentication failed|could not read (Username|Password)) for 'http/m;
/** The server's git ends at once, with no report, when its reference-transaction hook says no. HTTP does not carry this. */
const ABORTED_BY_HOOK = /^(remote: )?fatal: .*aborted by .*hook/m;
/** What `push --porcelain` prints of a ref that was turned down, by git here or by the server. */
const REJECTED = /^!\t\S+\t(\[(?:remote )?rejected\].*)$/m;

/** Git's HTTP helper can outlive a git that was stopped. With these it gives up after a minute of silence. */
const HTTP_SILENCE = { GIT_HTTP_LOW_SPEED_LIMIT: "1", GIT_HTTP_LOW_SPEED_TIME: "60" };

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

  /** Fetches the newest `depth` commits of each ref, or all of them. Answers whether the remote has the ref. */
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

  /** The lease makes it a compare-and-swap. */
  async push(
    copy: Copy,
    branch: string,
    from: Commit | undefined,
    to: Commit | undefined,
    operation: Operation,
  ): Promise<Swapped> {
    const ref = `refs/heads/${branch}`;
    const settings = ["--porcelain", "--no-verify", "--no-signed", "--no-follow-tags", "--recurse-submodules=no"];
    const lease = `--force-with-lease=${ref}:${from?.sha ?? ""}`;
    const args = ["push", ...settings, lease, "--", this.#url, `${to?.sha ?? ""}:${ref}`];
    const exchange = await this.#exchange(copy, args, operation);
    if (exchange.status === 0) return { outcome: "landed" };

    const verdict = REJECTED.exec(exchange.stdout.toString())?.[1];
    if (verdict === "[rejected] (stale info)") return { outcome: "conflict" };
    if (verdict || ABORTED_BY_HOOK.test(exchange.stderr))
      return { outcome: "rejected", words: `${verdict ?? ""} ${exchange.stderr}` };

    const error = this.#errorOf(exchange, operation);
    const wasSent = exchange.trace.includes((to ?? from)?.sha ?? "");
    const isOver = exchange.status !== undefined && (!wasSent || isLastingStatus(exchange.httpStatus));
    return isOver ? { outcome: "refused", error } : { outcome: "unclear", error };
  }

  async #exchange(copy: Copy, args: string[], operation: Operation): Promise<Exchange> {
    const isOnThisMachine = this.#url.startsWith("file://");
    this.#sshVariables ??= /^(https?|file):\/\//.test(this.#url) ? {} : await sshVariables(copy, operation);
    const exit = await runGit(args, operation, {
      gitDir: copy.gitDir,
      // 2 is stderr.
      env: { GIT_TRACE_PACKET: "2", GIT_TRACE_BARE: "0", ...HTTP_SILENCE, ...this.#sshVariables },
      locksRef: isOnThisMachine && args[0] === "push",
    });
    const hasSpoken = [...exit.stderr.matchAll(PACKET)].some(([, direction]) => direction === "<");
    const sshStatus = SSH_STATUS.exec(exit.stderr)?.[1];
    const wasReached = isOnThisMachine || (sshStatus !== undefined && sshStatus !== SSH_FAILED);
    const stderr = exit.stderr.replace(PACKET, "").replace(SSH_STATUS, "");
    return {
      ...exit,
      stderr,
      trace: exit.stderr,
      httpStatus: NO_LOGIN.test(stderr) ? 401 : Number(HTTP_STATUS.exec(stderr)?.[1]) || undefined,
      // "remote error" is how git reports the protocol's own way to say no.
      wasTurnedAway: (wasReached && !hasSpoken) || /^fatal: remote error: /m.test(stderr),
    };
  }

  #errorOf(exchange: Exchange, { key }: Operation): LockError {
    return failureError(exchange, this.location, key);
  }
}

/**
 * Git does not pass on how ssh ended, so the command that it would have run is made to say so. Git adds the
 * arguments once more at the end, where `:` drops them. PuTTY's status does not tell whose failure it was.
 */
async function sshVariables({ gitDir }: Copy, operation: Operation): Promise<Record<string, string>> {
  const { GIT_SSH_COMMAND: command, GIT_SSH: program } = process.env;
  const configured = (await runGit(["config", "core.sshCommand"], operation, { gitDir })).stdout.toString().trim();
  const ssh = command?.trim() || configured || (program ? `'${program.replaceAll("'", "'\\''")}'` : "ssh");
  if (/plink|putty/i.test(ssh)) return {};
  return { GIT_SSH_COMMAND: `${ssh} "$@" && exit; s=$?; echo "branch-lock: ssh ended with $s" >&2; exit $s; :` };
}
