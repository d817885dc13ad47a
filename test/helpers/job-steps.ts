// The steps of one job, in this process: each gets the variables that the runner would give it.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { readEntries, scratch } from "./processes.js";

/** `step(create)` calls `create` as a new step would. Its `post(create)` does the same for that step's post step. */
export function jobSteps() {
  const folder = scratch();
  const newFile = (name: string) => (writeFileSync(join(folder, name), ""), join(folder, name));
  const GITHUB_ENV = newFile("env");
  let steps = 0;
  function run<T>(create: () => T, saved = {}) {
    const GITHUB_STATE = newFile(`state-${++steps}`);
    const variables = { RUNNER_TEMP: folder, GITHUB_ENV, GITHUB_STATE, ...readEntries(GITHUB_ENV), ...saved };
    Object.assign(process.env, variables);
    try {
      return { made: create(), GITHUB_STATE };
    } finally {
      for (const name in variables) delete process.env[name];
    }
  }
  return <T>(create: () => T) => {
    const { made, GITHUB_STATE } = run(create);
    const saved = () => Object.entries(readEntries(GITHUB_STATE)).map(([name, value]) => [`STATE_${name}`, value]);
    return Object.assign(made, { post: () => run(create, Object.fromEntries(saved())).made });
  };
}
