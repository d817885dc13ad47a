// npm run test:live, with GITHUB_TOKEN and BRANCH_LOCK_LIVE_REPOSITORY set. It writes to that repository.
import { checkAssumptions } from "./assumptions.js";

const repository = process.env.BRANCH_LOCK_LIVE_REPOSITORY;
if (!repository) {
  console.error(
    "Set BRANCH_LOCK_LIVE_REPOSITORY to a scratch repository that has a first commit, and GITHUB_TOKEN to a token that can write to it.",
  );
  process.exit(2);
}

// The check under way ends first, and then the branches are removed.
const interrupted = new AbortController();
for (const name of ["SIGINT", "SIGTERM"]) process.on(name, () => interrupted.abort());
try {
  const { passed, failed, skipped } = await checkAssumptions({ repository }, console.log, interrupted.signal);
  console.log(`${passed} passed, ${failed} failed, ${skipped} skipped`);
  process.exitCode = failed > 0 || interrupted.signal.aborted ? 1 : 0;
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
