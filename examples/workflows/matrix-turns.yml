# The legs build at once, and publish in a declared order.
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
    env:
      GITHUB_TOKEN: ${{ github.token }}
      PACKAGE: ${{ matrix.package }}
    steps:
      - uses: actions/checkout@v5
      - run: npm ci # branch-lock is one of the project's dependencies
      - run: npx --no -- branch-lock sequence init publish core,client,cli
      # Build here, after init, so that a leg which fails can say so.
      - run: npx --no -- branch-lock sequence wait publish "$PACKAGE" --wait 30m
        env:
          BRANCH_LOCK_JOB_ID: ${{ job.check_run_id }}
      - run: ./deploy.sh "$PACKAGE"
      - run: npx --no -- branch-lock sequence continue publish "$PACKAGE"
      # With "skip" in place of "fail", the later legs would go on.
      - if: failure()
        run: npx --no -- branch-lock sequence fail publish "$PACKAGE"
