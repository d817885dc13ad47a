# The legs of a matrix publish in a declared order.
name: Publish
on: workflow_dispatch
permissions:
  contents: write # the sequence's branch
  actions: read # to see that a leg's job has died
jobs:
  publish:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        package: [core, client, cli]
    steps:
      # The turn lasts until the job ends. With "on_failure: skip", the later legs would go on after one that fails.
      - uses: your-org/branch-lock/turn@action-v1
        with:
          order: core, client, cli
          id: ${{ matrix.package }}
          max_wait_seconds: 1800
      - uses: actions/checkout@v5
      - run: ./deploy.sh "$PACKAGE"
        env:
          PACKAGE: ${{ matrix.package }}
