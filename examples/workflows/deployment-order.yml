# Deploys a commit only where it is active in every earlier environment, checked while the environment is held.
name: Promote
on:
  workflow_dispatch:
    inputs:
      environment:
        type: choice
        options: [development, staging, production]
permissions:
  contents: write # the locks' branch
  deployments: write # to read the earlier deployments, and record this one
  actions: read # to see that a deployment's job has died
jobs:
  deploy:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v5
      - run: npm ci # branch-lock is one of the project's dependencies
      - uses: actions/github-script@v8
        env:
          BRANCH_LOCK_JOB_ID: ${{ job.check_run_id }}
          ENVIRONMENT: ${{ inputs.environment }}
        with:
          script: |
            const { createDeployLocks, createDeployments } = require("branch-lock");
            const options = { octokit: github, logger: core };
            const order = ["development", "staging", "production"];
            const [environment, sha] = [process.env.ENVIRONMENT, context.sha];
            const deploys = createDeployLocks({ ...options, environments: order, order });
            await deploys.withDeployment(environment, { sha, wait: "10m" }, async () => {
              await exec.exec("./deploy.sh", [environment]);
              await createDeployments(options).record({ environment, sha });
            });
