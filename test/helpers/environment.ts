// Importing this keeps the machine's own run and credentials out of what follows, in CI as on a laptop.
import { NOWHERE } from "./nowhere.js";

for (const name of Object.keys(process.env)) {
  if (
    /^(https?|no)_proxy$/i.test(name) ||
    /^(GITHUB_|GH_|RUNNER_|ACTIONS_|INPUT_|STATE_|BRANCH_LOCK_|GITLAB_CI$|JENKINS_URL$|CIRCLECI$|BUILDKITE$|TF_BUILD$|BITBUCKET_|TRAVIS$|DRONE$)/.test(
      name,
    )
  )
    delete process.env[name];
}
process.env.GITHUB_API_URL = NOWHERE;
process.env.GITHUB_SERVER_URL = "https://github.com";
