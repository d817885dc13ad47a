# Deploys the head of main under a lock from a github-script step.
name: Deploy
on:
  push:
    branches: [main]
permissions:
  contents: write # the lock's branch
  actions: read # to see that a holder's job has died
jobs:
  deploy:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v5
      - uses: your-org/branch-lock/setup@action-v1
      - uses: actions/github-script@v8
        env:
          REASON: ${{ github.event.head_commit.message }}
        with:
          script: |
            const { createLocks } = require("branch-lock");
            const locks = createLocks({ octokit: github, logger: core });
            const message = process.env.REASON.split("\n")[0];
            await locks.withLock("website", { wait: "10m", message }, async () => {
              // The checkout is older than the hold, so it lacks whatever was pushed during the wait.
              await exec.exec("git", ["pull", "--ff-only"]);
              await exec.exec("./deploy.sh");
            });
