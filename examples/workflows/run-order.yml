# Runs publish in the order of their numbers. Order alone excludes nobody, so a lock keeps them
# apart, and its ordinal keeps an old run from publishing over a new one.
name: Release
on:
  push:
    branches: [main]
permissions:
  contents: write # the lock's branch
  actions: read # the workflow's runs
jobs:
  release:
    runs-on: ubuntu-latest
    steps:
      - uses: your-org/branch-lock/setup@action-v1
      - id: order
        uses: actions/github-script@v8
        with:
          script: |
            const { createRunOrder } = require("branch-lock");
            const order = createRunOrder({ octokit: github, logger: core });
            const { execute, pastRunId } = await order.shouldExecute();
            if (!execute) return core.notice("A newer run has already succeeded.");
            await order.shouldComplete({ pastRunId, settle: "30s", wait: "1h" });
            core.setOutput("execute", true);
      - if: steps.order.outputs.execute
        uses: your-org/branch-lock@action-v1
        with:
          mode: lock
          key: release
          ordinal: ${{ github.run_number }}
          post_unlock: true
          max_wait_seconds: 600
      - if: steps.order.outputs.execute
        uses: actions/checkout@v5
      - if: steps.order.outputs.execute
        run: ./deploy.sh
