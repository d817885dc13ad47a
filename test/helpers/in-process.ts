// Carries requests to the stand-in with no socket, on the virtual clock.
import { createOctokit } from "../../src/github/octokit.js";
import { createLocks } from "../../src/index.js";
// The library loads these on first use, which takes real time that the virtual clock would not wait for.
import "../../src/recipes/deploy/namesakes.js";
import "../../src/recipes/deploy/rules.js";
import "../../src/recipes/queue/rules.js";
import "../../src/recipes/sequence/rules.js";
import { GitHub, type Reply } from "./github.js";
import { virtually, type VirtualClock } from "./virtual-clock.js";

const BASE_URL = "http://127.0.0.1";
/**
 * A world's first clients use the real Octokit, which covers a holder, waiters and an observer. The rest of a crowd use
 * the bare client, since Octokit's own work would take most of such a test's time.
 */
const FULL_CLIENTS = 4;

export class Network {
  /** Each way. */
  latencyMs = () => 50;

  constructor(
    readonly github: GitHub,
    readonly clock: VirtualClock,
  ) {}

  /** Once sent, a request arrives whatever becomes of its sender. */
  #exchange(method: string, url: string, headers, body): Promise<Reply> {
    const { github, clock } = this;
    const sender = clock.current;
    return new Promise((resolve, reject) => {
      clock.after(this.latencyMs(), () => {
        const reply = github.serve(github.receive(method, url, headers, body), (ms, land) => clock.after(ms, land));
        if (reply === "hang") return;
        const cut = { status: 200, headers: { date: new Date(github.now()).toUTCString() }, body: "" };
        clock.after(
          this.latencyMs(),
          () => (reply === "drop" ? reject(new Error("other side closed")) : resolve(reply === "cut" ? cut : reply)),
          sender,
        );
      });
    });
  }

  /** The library's own Octokit, plugins and all, over a `fetch` that leads here. */
  fullClient(token: string) {
    const fetch = async (url: string, { method, headers, body, signal }) => {
      signal.throwIfAborted();
      const reply = await this.#exchange(method, url.slice(BASE_URL.length), headers, body && JSON.parse(body));
      const text = async () => (reply.body ? JSON.stringify(reply.body) : "");
      return {
        url,
        status: reply.status,
        headers: new Map(Object.entries({ "content-type": "application/json", ...reply.headers })),
        text,
      };
    };
    return { request: createOctokit(token, BASE_URL).request.defaults({ request: { fetch } }) };
  }

  /** Behaves as an Octokit with no plugins does, in a tenth of the time. */
  bareClient(token: string) {
    const request = async (route: string, { headers, request: settings, ...parameters }) => {
      settings?.signal.throwIfAborted();
      const [method, template] = route.split(" ");
      const path = template.replace(/\{(\w+)\}/g, (_, name) => {
        const value = encodeURIComponent(parameters[name]);
        delete parameters[name];
        return value;
      });
      const search =
        method === "GET" && Object.keys(parameters).length > 0 ? `?${new URLSearchParams(parameters)}` : "";
      const reply = await this.#exchange(
        method,
        path + search,
        { ...headers, authorization: `token ${token}` },
        method === "GET" ? undefined : parameters,
      );
      const response = { status: reply.status, headers: reply.headers, data: reply.body };
      if (reply.status >= 300) throw { response };
      return response;
    };
    return { request };
  }
}

export function createWorld(clock: VirtualClock) {
  const github = new GitHub(() => clock.now);
  const network = new Network(github, clock);
  const log: string[] = [];
  const logger = { info: (line) => log.push(line), warn: (line) => log.push(`warning: ${line}`) };
  let lastJob = 100;
  let clients = 0;
  /** The options of a client in a job of its own. `end` completes that job. */
  const connection = ({ token = "token", actor = "ada", context = {}, ...options } = {}) => {
    const job = github.repo.startJob(context.runId ?? 1000 + ++lastJob, ++lastJob, actor);
    const end = () => github.repo.endJob(job.jobId);
    const settings = {
      octokit: ++clients <= FULL_CLIENTS ? network.fullClient(token) : network.bareClient(token),
      repository: "acme/shop",
      logger,
      context: { ...job, ...context },
      ...options,
    };
    // Not enumerable, or it would be warned of as an unknown option.
    return Object.defineProperty(settings, "end", { value: end });
  };
  const client = (options?) => {
    const settings = connection(options);
    return Object.assign(createLocks(settings), { end: settings.end });
  };
  return { clock, github, repo: github.repo, network, log, connection, client };
}

/** Makes a test's body that runs against a fresh stand-in, on a virtual clock. */
export const inWorld =
  (body: (world: ReturnType<typeof createWorld>, ...cases) => Promise<unknown>) =>
  (...cases) =>
    virtually((clock) => body(createWorld(clock), ...cases));
