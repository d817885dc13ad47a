# Stops deployments until someone runs this again with "end". The hold outlasts the run that took it.
name: Maintenance
on:
  workflow_dispatch:
    inputs:
      step:
        type: choice
        options: [begin, end]
      reason:
        type: string
permissions:
  contents: write # the lock's branch
  actions: read # to see that a holder's job has died
jobs:
  maintenance:
    runs-on: ubuntu-latest
    env:
      GITHUB_TOKEN: ${{ github.token }}
      REASON: ${{ inputs.reason }}
    steps:
      - uses: actions/checkout@v5
      - run: npm ci # branch-lock is one of the project's dependencies
      # It lets a running deployment finish, and goes ahead of those that wait.
      - if: inputs.step == 'begin'
        run: npx --no -- branch-lock lock production --owner maintenance --priority 10 --wait 30m --message "$REASON"
      - if: inputs.step == 'end'
        run: npx --no -- branch-lock unlock production --owner maintenance --message "$REASON"
