# GitHub holds this repository's jobs back in a concurrency group, where they use no runner.
# The key still keeps out whoever is outside the group: other workflows, other repositories and people.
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
    concurrency:
      group: website
      queue: max # without this, each new job cancels the one that is pending
    steps:
      - uses: your-org/branch-lock@action-v1
        with:
          mode: lock
          key: website
          post_unlock: true
          max_wait_seconds: 1800
      - uses: actions/checkout@v5
      - run: ./deploy.sh
