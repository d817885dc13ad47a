# Runs share two machines. One run at a time polls for a machine, and the others wait in the group, with no runner.
# The group is on the "lock" job alone. Around the work too, it would leave one machine idle.
name: Test on a shared machine
on: push
permissions:
  contents: write # the locks' branches
  actions: read # to see that a holder's run has died
jobs:
  lock:
    runs-on: ubuntu-latest
    concurrency:
      group: wait-for-a-machine
      queue: max
    outputs:
      machine: ${{ steps.lock.outputs.key }}
      id: ${{ steps.lock.outputs.lock_id }}
    steps:
      - id: lock
        uses: your-org/branch-lock@action-v1
        with:
          mode: lock
          any_of: vm-1, vm-2
          held_until: run
          max_wait_seconds: 1800
  test:
    needs: lock
    runs-on: ubuntu-latest
    steps:
      # A re-run of this job alone has the old id, which no longer holds the machine.
      - uses: your-org/branch-lock@action-v1
        with:
          mode: assert
          key: ${{ needs.lock.outputs.machine }}
          lock_id: ${{ needs.lock.outputs.id }}
      - uses: actions/checkout@v5
      - run: ./deploy.sh "$MACHINE"
        env:
          MACHINE: ${{ needs.lock.outputs.machine }}
  unlock:
    needs: [lock, test]
    if: always() && needs.lock.outputs.id
    runs-on: ubuntu-latest
    steps:
      - uses: your-org/branch-lock@action-v1
        with:
          mode: unlock
          key: ${{ needs.lock.outputs.machine }}
          lock_id: ${{ needs.lock.outputs.id }}
