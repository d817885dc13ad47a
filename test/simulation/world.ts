// One simulated run: the stand-in, its jobs, and its clients as processes that can be paused and killed.
import { GitHub, type Request } from "../helpers/github.js";
import { Network } from "../helpers/in-process.js";
import { seeded } from "../helpers/random.js";
import { RateLimits } from "../helpers/rate-limits.js";
import { START, type VirtualClock } from "../helpers/virtual-clock.js";
import { Client, FIRST_RELEASE, Job, LATER_RELEASES } from "./client.js";
import { drawFault, drawWeather, FAULTY_MS } from "./faults.js";
import type { Call, Sweep } from "./observed.js";

const HOUR = 3_600_000;
/** Far more than any run needs. Beyond it, clients are going round in circles. */
const MOST_COMMITS = 1000;

interface Spawning {
  /** A client that others rely on is never killed or paused, and runs today's code. */
  isMortal?: boolean;
  delayMs?: number;
  runId?: number;
  /** It is killed or paused within about this time, if at all. */
  lifeMs?: number;
  /** It is killed after this time in any case. */
  doomMs?: number;
}

export class World {
  readonly random;
  readonly weather: ReturnType<typeof drawWeather>;
  readonly github: GitHub;
  readonly network: Network;
  readonly violations: string[] = [];
  readonly counts: Record<string, number> = {};
  readonly clients: Client[] = [];
  readonly calls: Call[] = [];
  readonly sweeps: Sweep[] = [];
  /** When each commit that is made before its branch is moved was begun, by its message. */
  readonly draftedAt = new Map<string, number>();
  /** When each mutation was sent, by its commit's random id. */
  readonly sentAt = new Map<string, number>();
  /** A request and its reply take no longer, faults aside. */
  readonly flightMs: number;
  /** One run in ten goes through Octokit and its plugins, which take ten times as long. */
  readonly usesOctokit: boolean;
  /** The times of the requests that found REST's budget spent. */
  readonly restSpentAt: number[] = [];
  /** Gives a later release for about half the clients, in one run of five on GitHub. */
  readonly #drawLaterRelease;

  constructor(
    readonly seed: number,
    readonly clock: VirtualClock,
    readonly trace?: (line: string) => void,
  ) {
    const random = (this.random = seeded(~seed));
    const { lagMs, budgets } = (this.weather = drawWeather(random));
    this.usesOctokit = random.chance(0.1);
    // These draws have their own generator, so that adding a release leaves each seed's other draws as they are.
    const versions = seeded(seed + 2 ** 30);
    const isMixed = this.weather.store !== "git" && versions.chance(0.2);
    this.#drawLaterRelease = () => (isMixed && versions.chance(0.5) ? versions.pick(LATER_RELEASES) : undefined);
    this.github = new GitHub(() => clock.now);
    this.github.rareWords = random.chance(0.3);
    this.github.lagMs = () => (this.isFaulty ? random.between(0, lagMs) : 0);
    this.github.fault = (request) => {
      if (this.github.limits?.headers("rest")["x-ratelimit-remaining"] === "0") this.restSpentAt.push(clock.now);
      return this.drawFault(request);
    };
    if (budgets) {
      this.github.limits = new RateLimits();
      for (const api of ["rest", "graphql"] as const)
        this.github.limits.spend(api, 1000 - budgets[api], clock.now + budgets.renewInMs - HOUR);
    }
    this.network = new Network(this.github, clock);
    // With no jitter at all, clients that start together stay in step, which makes the closest races.
    const jitterMs = random.pick([0, 80, 300]);
    this.network.latencyMs = () => 20 + random.between(0, jitterMs);
    this.flightMs = 2 * (20 + jitterMs);
  }

  get repo() {
    return this.github.repo;
  }

  get isFaulty() {
    return this.clock.elapsed < FAULTY_MS;
  }

  drawFault(request: Partial<Request>) {
    if (this.repo.commits.size > MOST_COMMITS) throw new Error(`Over ${MOST_COMMITS} commits were made.`);
    const fault = drawFault(this.random, this.weather, this.clock.elapsed, request);
    if (fault) this.count(typeof fault.lands === "number" ? "late writes" : "other faults");
    if (fault) this.note(`${request.token}: ${request.method} ${request.route} gets ${JSON.stringify(fault)}`);
    return fault;
  }

  /** When a client comes: within `spreadMs`, unless lines are to form. */
  drawArrivalMs(spreadMs: number) {
    return this.weather.formsLines ? 3000 * this.clients.length : this.random.between(0, spreadMs);
  }

  drawTtlMs() {
    return this.random.between(5000, 20_000);
  }

  /** How long a holder works. Short holds and removals together make the closest races for tokens. */
  drawWorkMs() {
    const { random, weather } = this;
    if (weather.formsLines) return random.between(6000, 14_000);
    return random.pick([0, 300, weather.removals ? 0 : 2000, random.between(0, 10_000)]);
  }

  noteDraft(message: string) {
    this.draftedAt.set(message.trimEnd(), this.clock.now);
  }

  count(name: string, amount = 1) {
    this.counts[name] = (this.counts[name] ?? 0) + amount;
  }

  note(line: string, at = this.clock.now) {
    this.trace?.(`${((at - START) / 1000).toFixed(3).padStart(9)}  ${line}`);
  }

  expect(holds: unknown, otherwise: () => string) {
    if (!holds) this.violations.push(otherwise());
  }

  /** Runs `body` in a job of its own, and then the job's post step. Resolves when the job is over. */
  async spawn(body: (client: Client) => Promise<unknown>, spawning: Spawning = {}) {
    const { weather } = this;
    const number = this.clients.length + 1;
    const job = new Job(this, spawning.runId ?? 1000 + (weather.jobsShareARun ? 0 : number), 2000 + number);
    const release = (spawning.isMortal ?? true) ? this.#drawRelease() : undefined;
    const client = new Client(this, job, release);
    await this.#runProcess(client, body, spawning);
    if (client.postStep) await this.#runProcess(new Client(this, job, release), client.postStep, { isMortal: false });
    job.end();
    return client;
  }

  /** The earlier release that a client runs, if any. Today's code stands in for one that this copy lacks. */
  #drawRelease() {
    const release = this.weather.hasOldClients && this.random.chance(0.5) ? FIRST_RELEASE : this.#drawLaterRelease();
    return release?.library && release;
  }

  /** Resolves when the process has ended or is killed. */
  #runProcess(client: Client, body, { isMortal = true, delayMs = 0, lifeMs = 1 << 15, doomMs }: Spawning) {
    const { random, weather, clock } = this;
    this.clients.push(client);
    return new Promise<void>((resolve) => {
      let hasEnded = false;
      const end = () => resolve(void (hasEnded = true));
      const strike = (
        what: string,
        act: () => void,
        ms = delayMs + random.between(0, lifeMs >> random.between(0, 7)),
      ) =>
        clock.after(ms, () => {
          if (hasEnded || clock.elapsed > Math.max(FAULTY_MS, lifeMs)) return;
          this.count(what);
          client.note(what);
          act();
        });
      const kill = () => {
        [client.isKilled, client.killedAt] = [true, clock.now];
        end();
      };
      if (doomMs !== undefined || (isMortal && weather.kills && random.chance(0.3))) strike("kills", kill, doomMs);
      if (isMortal && weather.pauses && random.chance(0.4)) {
        strike("pauses", () => {
          client.pausedUntil = clock.elapsed + random.between(500, 40_000);
          client.pause = [clock.now, START + client.pausedUntil];
        });
      }
      const run = () =>
        body(client)
          .catch((error) => this.violations.push(`${client.name} threw ${error.stack ?? error}`))
          .finally(end);
      clock.after(delayMs, run, client);
    });
  }
}
