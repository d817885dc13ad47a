# Deploys under a lock with the ready-made action. The post step releases it.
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
      - uses: your-org/branch-lock@action-v1
        with:
          mode: lock
          key: website
          post_unlock: true
          max_wait_seconds: 600
      # This gets the commit that started the run. If the lock guards files in the repository, add "ref: main".
      - uses: actions/checkout@v5
      - run: ./deploy.sh
