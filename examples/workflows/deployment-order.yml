# Deploys a commit only where it is active in every earlier environment, checked while the environment is held.
# The post step records the deployment's success or failure.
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
      - uses: your-org/branch-lock/deploy@action-v1
        with:
          environment: ${{ inputs.environment }}
          order: development, staging, production
          max_wait_seconds: 600
      - uses: actions/checkout@v5
      - run: ./deploy.sh "$ENVIRONMENT"
        env:
          ENVIRONMENT: ${{ inputs.environment }}
