// One simulated run: the stand-in, its clients as processes that can be paused and killed, and what they believed.
import { createLocks } from "../../src/index.js";
import { GitHub } from "../support/github.js";
import { Network } from "../support/in-process.js";
import { seeded } from "../support/random.js";
import type { Process, VirtualClock } from "../support/virtual-clock.js";
import { drawFault, drawWeather, FAULTY_MS } from "./faults.js";

const HOUR = 3_600_000;

export class World {
  readonly random;
  readonly weather;
  readonly github: GitHub;
  readonly network: Network;
  readonly violations: string[] = [];
  readonly counts: Record<string, number> = {};
  readonly clients: Client[] = [];
  readonly writeApi;
  /** One run in ten goes through Octokit and its plugins, which take ten times as long. */
  readonly usesOctokit;

  constructor(
    readonly seed: number,
    readonly clock: VirtualClock,
    readonly trace?: (line: string) => void,
  ) {
    const random = (this.random = seeded(~seed));
    this.weather = drawWeather(random);
    this.writeApi = random.pick(["graphql", "rest", "mixed"]);
    this.usesOctokit = random.chance(0.1);
    this.github = new GitHub(() => clock.now);
    this.github.rareWords = random.chance(0.3);
    this.github.lagMs = () => (this.isFaulty ? random.between(0, this.weather.lagMs) : 0);
    this.github.fault = (request) => {
      const fault = drawFault(random, this.weather, clock.elapsed, request);
      if (fault) this.count(typeof fault.lands === "number" ? "late writes" : "other faults");
      if (fault) this.note(`${request.token}: ${request.method} ${request.route} gets ${JSON.stringify(fault)}`);
      return fault;
    };
    this.network = new Network(this.github, clock);
    // With no jitter at all, clients that start together stay in step, which makes the closest races.
    const jitterMs = random.pick([0, 80, 300]);
    this.network.latencyMs = () => 20 + random.between(0, jitterMs);
  }

  get repo() {
    return this.github.repo;
  }

  get isFaulty() {
    return this.clock.elapsed < FAULTY_MS;
  }

  count(name: string, amount = 1) {
    this.counts[name] = (this.counts[name] ?? 0) + amount;
  }

  note(line: string) {
    this.trace?.(`${(this.clock.elapsed / 1000).toFixed(3).padStart(9)}  ${line}`);
  }

  expect(holds: unknown, otherwise: () => string) {
    if (!holds) this.violations.push(otherwise());
  }

  /** Runs `body` as a process of its own. Resolves when it has ended or is killed. */
  spawn(body: (client: Client) => Promise<unknown>, { isMortal = true, delayMs = 0 } = {}) {
    const { random, weather, clock } = this;
    const client = new Client(this, this.clients.length + 1);
    this.clients.push(client);
    return new Promise<void>((resolve) => {
      const end = () => {
        // GitHub learns of a job's end a little later.
        if (!client.hasEnded) clock.after(random.between(0, 3000), () => this.repo.endJob(client.job.jobId));
        client.hasEnded = true;
        resolve();
      };
      const strike = (what: string, act: () => void) =>
        clock.after(delayMs + random.between(0, 1 << random.between(8, 15)), () => {
          if (client.hasEnded || !this.isFaulty) return;
          this.count(what);
          this.note(`${client.name}: ${what}`);
          act();
        });
      if (isMortal && weather.kills && random.chance(0.3)) {
        strike("kills", () => {
          client.isKilled = true;
          client.killedAt = clock.now;
          end();
        });
      }
      if (isMortal && weather.pauses && random.chance(0.4)) {
        strike("pauses", () => {
          client.pausedUntil = clock.elapsed + random.between(500, 40_000);
          client.pause = [clock.now, clock.now + client.pausedUntil - clock.elapsed];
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

export class Client implements Process {
  readonly name: string;
  readonly job;
  readonly skewMs: number;
  /** The holds that its log said it may have. */
  readonly unknown = [];
  hasEnded = false;
  isKilled = false;
  killedAt = Infinity;
  pausedUntil = 0;
  pause: [number, number] | undefined;

  constructor(
    readonly world: World,
    number: number,
  ) {
    this.name = `c${number}`;
    // One login for all, and few runs, as in a matrix: records then differ by nothing but their random ids.
    this.job = world.repo.startJob(1000 + (world.seed % 2 ? number : 0), 2000 + number, "bot");
    this.skewMs = world.random.pick([0, HOUR, -HOUR]);
  }

  /** Each call makes a client that has seen nothing, as another process of the same job has not. */
  connection() {
    const { network, usesOctokit, writeApi, random } = this.world;
    const say = (line: string) => {
      const [, key, id] = /^"(.+)" may be held under the id (\w+)/.exec(line) ?? [];
      if (id) this.unknown.push({ key, id });
      this.note(line);
    };
    return {
      octokit: usesOctokit ? network.fullClient(this.name) : network.bareClient(this.name),
      repository: "acme/shop",
      writeApi: writeApi === "mixed" ? random.pick(["graphql", "rest"]) : writeApi,
      context: this.job,
      logger: { info: say, warn: say },
    };
  }

  locks() {
    return createLocks(this.connection());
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
    return controller.signal;
  }

  /** Repeats a call through the failures that faults explain. Any other, or any long after they end, is thrown. */
  async insist<T>(call: () => Promise<T>): Promise<T> {
    for (;;) {
      const mayFail = this.world.clock.elapsed < FAULTY_MS + 30_000;
      try {
        return await call();
      } catch (error) {
        this.note(`failed: ${error.code ?? error}`);
        if (!mayFail || !isExplainedByFaults(error)) throw error;
        await this.world.clock.sleep(1000);
      }
    }
  }
}

export const ABORTED = new Error("aborted by the simulation");

export const isExplainedByFaults = (error) =>
  error === ABORTED || ["RATE_LIMITED", "STORE_UNAVAILABLE", "OUTCOME_UNKNOWN"].includes(error.code);
