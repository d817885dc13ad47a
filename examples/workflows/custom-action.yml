# Uses an action of your own with a post step: ../custom-action, copied into the project.
name: Test on a shared machine
on: push
permissions:
  contents: write # the locks' branches
  actions: read # to see that a holder's job has died
jobs:
  test:
    runs-on: ubuntu-latest
    steps:
      # The action is in the repository, so this checkout has to come before the lock.
      # To work on files that the lock guards, run "git pull --ff-only" after the lock step.
      - uses: actions/checkout@v5
      - run: npm ci # branch-lock is one of the project's dependencies
      - id: reserve
        uses: ./.github/actions/custom-action
        with:
          machines: vm-1, vm-2
      - run: ./deploy.sh "$MACHINE"
        env:
          MACHINE: ${{ steps.reserve.outputs.machine }}
