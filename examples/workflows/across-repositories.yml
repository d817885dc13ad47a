# Several repositories share a lock that is kept in acme/locks, which needs a first commit.
# LOCKS_TOKEN needs "contents: write" there, and "actions: read" on each repository that takes the lock.
name: Deploy to the shared cluster
on:
  push:
    branches: [main]
permissions:
  contents: read
jobs:
  deploy:
    runs-on: ubuntu-latest
    steps:
      - uses: your-org/branch-lock@action-v1
        with:
          mode: lock
          key: cluster
          repo_owner: acme
          repo_name: locks
          github_token: ${{ secrets.LOCKS_TOKEN }}
          post_unlock: true
          max_wait_seconds: 1800
      - uses: actions/checkout@v5
      - run: ./deploy.sh
