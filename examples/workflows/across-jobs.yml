# One hold for several jobs. If the last job never runs, the hold ends with the run.
name: Migrate and deploy
on: workflow_dispatch
permissions:
  contents: write # the lock's branch
  actions: read # to see that a holder's run has died
env:
  GITHUB_TOKEN: ${{ github.token }}
jobs:
  lock:
    runs-on: ubuntu-latest
    outputs:
      id: ${{ steps.lock.outputs.lock_id }}
    steps:
      - id: lock
        uses: your-org/branch-lock@action-v1
        with:
          mode: lock
          key: production
          held_until: run
          max_wait_seconds: 600
  deploy:
    needs: lock
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v5
      - run: npm ci # branch-lock is one of the project's dependencies
      # A re-run of this job alone has the old id, which no longer holds the key.
      - run: npx --no -- branch-lock assert production --id "$LOCK_ID" && ./deploy.sh
        env:
          LOCK_ID: ${{ needs.lock.outputs.id }}
  unlock:
    needs: [lock, deploy]
    if: always()
    runs-on: ubuntu-latest
    steps:
      - uses: your-org/branch-lock@action-v1
        with:
          mode: unlock
          key: production
          lock_id: ${{ needs.lock.outputs.id }}
