// A workflow's job, and a process in it that uses the library: today's, or an earlier release's.
import { rmSync, writeFileSync } from "node:fs";
import releases from "earlier-releases";
import * as today from "../../src/index.js";
import { readEntries } from "../helpers/processes.js";
import type { Process } from "../helpers/virtual-clock.js";
import { FAULTY_MS } from "./faults.js";
import { GIT_URL, RemoteBackend } from "./git-remote.js";
import { commitIdIn } from "./log.js";
import type { World } from "./world.js";

const HOUR = 3_600_000;
const ABORTED = new Error("aborted by the simulation");

/** `library` is undefined where git's history lacks the release. */
export interface Release {
  name: string;
  library?: typeof today;
}

/** The checks excuse the first release from some promises (see `isOld`), and the later ones from none. */
export const [FIRST_RELEASE, ...LATER_RELEASES]: Release[] = releases;

export class Job {
  readonly context;
  readonly skewMs: number;
  /** When its last process ended. */
  endedAt = Infinity;
  readonly #record;

  /** A job in a run that has completed begins the next attempt of that run. */
  constructor(
    readonly world: World,
    runId: number,
    jobId: number,
  ) {
    const { repo, random, weather } = world;
    // One login for all.
    const context = repo.startJob(runId, jobId, "bot");
    const run = repo.runs.find(({ id }) => id === runId);
    if (run.status === "completed") {
      Object.assign(run, { status: "in_progress", run_attempt: run.run_attempt + 1 });
      world.count("re-runs");
    }
    this.context = { ...context, runAttempt: run.run_attempt };
    this.#record = repo.jobs.at(-1);
    this.skewMs = weather.clocksAreOff ? random.pick([0, HOUR, -HOUR, random.between(-3000, 3000)]) : 0;
  }

  nextStep() {
    if (this.world.weather.jobsHaveSteps) (this.#record.steps ??= []).push({ status: "completed" });
  }

  end() {
    const { clock, random, repo } = this.world;
    this.endedAt = clock.now;
    // GitHub learns of it a little later.
    clock.after(random.between(0, 3000), () => repo.endJob(this.context.jobId));
  }
}

export class Client implements Process {
  readonly name: string;
  readonly skewMs: number;
  readonly library;
  /** It runs the first release, which has no post steps for recipes and makes fewer promises. */
  readonly isOld: boolean;
  /** The holds that its log said it may have. */
  readonly unknown = [];
  context;
  isKilled = false;
  killedAt = Infinity;
  /** It gave up on what its job was for. */
  hasFailed = false;
  /** It was warned that its hold may last into a re-run, which would then wait for itself. */
  mayOutlastAttempt = false;
  /** It was warned that its release failed, and so could not check its hold after some work. */
  couldNotCheck = false;
  #controller: AbortController;
  pausedUntil = 0;
  pause: [number, number] | undefined;
  /** Runs in a process of its own once this one has ended, however it did. */
  postStep: ((client: Client) => Promise<unknown>) | undefined;

  constructor(
    readonly world: World,
    readonly job: Job,
    readonly release?: Release,
  ) {
    this.isOld = release === FIRST_RELEASE;
    this.name = `${this.isOld ? "old" : release ? "prev" : "c"}${world.clients.length + 1}`;
    this.context = job.context;
    this.skewMs = job.skewMs;
    this.library = release?.library ?? today;
    if (release) world.count(`clients of ${release.name}`);
  }

  get isToday() {
    return this.library === today;
  }

  /** Leaves out of its context what a caller may not know. */
  forgetSomeContext() {
    const { random, weather } = this.world;
    // The first release takes a missing attempt for the first.
    if (!this.isOld && random.chance(0.25)) {
      this.context = { ...this.context, runAttempt: undefined };
      this.world.count("contexts with no attempt");
    }
    // Without its job's id, a dead holder lasts as long as its run, and so as long as any waiter in that.
    if (!weather.jobsShareARun && random.chance(0.15)) this.context = { ...this.context, jobId: undefined };
  }

  /** Each call makes a client that has seen nothing, as another process of the same job has not. */
  connection(token = this.name) {
    const { world } = this;
    const { store } = world.weather;
    const say = (line: string) => {
      const [, key, id] = /^"(.+)" may be held under the id (\w+)/.exec(line) ?? [];
      this.mayOutlastAttempt ||= line.includes("may last into a re-run");
      this.couldNotCheck ||= line.startsWith("Could not release ");
      if (id) this.unknown.push({ key, id });
      this.note(line);
    };
    RemoteBackend.caller = { world, token };
    return {
      octokit: this.#octokit(token),
      repository: "acme/shop",
      ...(store === "git"
        ? { store: today.gitStore(GIT_URL) }
        : { writeApi: store === "mixed" ? world.random.pick(["graphql", "rest"]) : store }),
      context: this.context,
      logger: { info: say, warn: say },
    };
  }

  #octokit(token: string) {
    const { network, usesOctokit, weather, random, clock } = this.world;
    const { request } = usesOctokit ? network.fullClient(token) : network.bareClient(token);
    let isSlow = weather.slowFirstReplies && this.world.isFaulty && random.chance(0.5);
    const send = (route: string, parameters) => {
      if (route.endsWith("/git/commits")) this.world.noteDraft(parameters.message);
      const commitId = commitIdIn(parameters.variables?.input?.message?.body);
      if (commitId) this.world.sentAt.set(commitId, clock.now);
      if (!isSlow) return request(route, parameters);
      isSlow = false;
      this.world.count("slow first replies");
      const delay = () => clock.sleep(random.between(1000, 8000));
      // The reply's date is from the end of the delay, or from its start.
      return random.chance(0.5)
        ? delay().then(() => request(route, parameters))
        : request(route, parameters).finally(delay);
    };
    return { request: Object.assign(send, { endpoint: request.endpoint }) };
  }

  locks(token?: string) {
    return this.library.createLocks(this.connection(token));
  }

  /** Calls `create` as in an action's main step, and has `post` run as its post step, with what `create` makes there. */
  asAction<T>(create: (client: Client) => T, post: (made: T, client: Client) => Promise<unknown>) {
    const file = `state-${this.name}`;
    const GITHUB_ENV = `env-${this.name}`;
    for (const path of [file, GITHUB_ENV]) writeFileSync(path, "");
    // A runner gives each step a new state file. Runs here share the names, so an earlier run's post marker must go.
    rmSync(`${file}.post`, { force: true });
    this.postStep = (client) => {
      this.world.count("post steps");
      const saved = Object.entries(readEntries(file)).map(([name, value]) => [`STATE_${name}`, value]);
      const variables = () => ({ ...Object.fromEntries(saved), ...readEntries(GITHUB_ENV), GITHUB_ENV });
      const made = () => withVariables(variables(), () => create(client));
      return client.insist(() => post(made(), client));
    };
    return withVariables({ GITHUB_STATE: file, GITHUB_ENV }, () => create(this));
  }

  note(line: string) {
    this.world.note(`${this.name}: ${line}`);
  }

  /** A signal that may abort at any await of the next call. */
  signal() {
    const { random, weather, clock } = this.world;
    const controller = new AbortController();
    if (weather.aborts && this.world.isFaulty && random.chance(0.3)) {
      clock.after(random.between(0, 1 << random.between(6, 13)), () => controller.abort(ABORTED), this);
    }
    this.#controller = controller;
    return controller.signal;
  }

  /** At times aborts the newest signal soon, so that work which has begun is told to stop. */
  maybeStopWork() {
    const { random, weather, clock, isFaulty } = this.world;
    if (weather.aborts && isFaulty && random.chance(0.3))
      clock.after(random.between(0, 2000), () => this.#controller.abort(ABORTED), this);
  }

  /** Whether this run's faults account for the error. */
  explains(error) {
    const { hasFaults, aborts } = this.world.weather;
    if (error === ABORTED || (aborts && error.code === "OUTCOME_UNKNOWN")) return true;
    return hasFaults && ["RATE_LIMITED", "STORE_UNAVAILABLE", "OUTCOME_UNKNOWN"].includes(error.code);
  }

  /** Repeats a call through the failures that faults explain. Any other, or any long after they end, is thrown. */
  async insist<T>(call: () => Promise<T>): Promise<T> {
    const { clock, weather } = this.world;
    for (;;) {
      const mayFail = clock.elapsed < Math.max(FAULTY_MS, weather.budgets?.renewInMs ?? 0) + 30_000;
      try {
        return await call();
      } catch (error) {
        this.note(`failed: ${error.code ?? error}`);
        const isLimited = weather.budgets && error.code === "RATE_LIMITED";
        if (!(mayFail || isLimited) || !this.explains(error)) throw error;
        await clock.sleep(isLimited ? 15_000 : 1000);
      }
    }
  }
}

function withVariables<T>(variables: Record<string, string>, body: () => T) {
  Object.assign(process.env, variables);
  try {
    return body();
  } finally {
    for (const name in variables) delete process.env[name];
  }
}
