# One hold for several jobs. If the last job never runs, the hold ends with the run.
name: Migrate and deploy
on: workflow_dispatch
permissions:
  contents: write # the lock's branch
  actions: read # to see that a holder's run has died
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
          key: database
          held_until: run
          max_wait_seconds: 600
  deploy:
    needs: lock
    runs-on: ubuntu-latest
    steps:
      # A re-run of this job alone has the old id, which no longer holds the key.
      - uses: your-org/branch-lock@action-v1
        with:
          mode: assert
          key: database
          lock_id: ${{ needs.lock.outputs.id }}
      - uses: actions/checkout@v5
      - run: ./deploy.sh
  unlock:
    needs: [lock, deploy]
    if: always()
    runs-on: ubuntu-latest
    steps:
      - uses: your-org/branch-lock@action-v1
        with:
          mode: unlock
          key: database
          lock_id: ${{ needs.lock.outputs.id }}
