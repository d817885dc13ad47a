import { defineConfig } from "vitest/config";

// `npm test` adds --no-isolate, so a worker loads the library and GitHub's API description once for all its files.
// A test must therefore undo whatever it changes in its process, and cannot use `vi.mock`.
export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    setupFiles: ["test/helpers/setup.ts"],
    // The default leaves a core idle, which on two cores doubles the time.
    maxWorkers: "100%",
    testTimeout: 120_000,
    hookTimeout: 180_000,
  },
});
