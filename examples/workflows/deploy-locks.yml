# Serves .lock, .unlock and .wcid in pull requests' comments, and frees a closed pull request's locks.
# Both events check out the default branch, so no code of the pull request runs.
name: Deploy locks
on:
  issue_comment:
    types: [created]
  pull_request_target:
    types: [closed]
permissions:
  contents: write # the locks' branch
  pull-requests: write # the reply
  actions: read # to see that a deployment's job has died
jobs:
  locks:
    if: github.event_name != 'issue_comment' || startsWith(github.event.comment.body, '.')
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v5
        with:
          ref: ${{ github.event.repository.default_branch }}
      - run: npm ci # branch-lock is one of the project's dependencies
      - uses: actions/github-script@v8
        with:
          script: |
            const { createDeployLocks } = require("branch-lock");
            const deploys = createDeployLocks({ octokit: github, logger: core, environments: ["staging", "production"] });
            if (context.eventName === "issue_comment") await deploys.handleComment(context.payload);
            else await deploys.releasePullRequest(context.payload.pull_request.number);
