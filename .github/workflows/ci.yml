name: CI
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
jobs:
  check:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0 # the tests run the code of earlier releases
      - uses: actions/setup-node@v5
        with:
          node-version: 20
          cache: npm
      # It runs the tests on Node 24 as well.
      - run: bash .ci/run
  other-systems:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: macos-latest, script: test }
          # The rest of the suite needs a POSIX shell and its signals.
          - { os: windows-latest, script: "test:portable" }
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0 # the tests run the code of earlier releases
      - uses: actions/setup-node@v5
        with:
          node-version: 24
          cache: npm
      - run: npm ci
      # Real processes, on a real git repository.
      - run: npm start
      - run: npm run "$SCRIPT"
        shell: bash
        env:
          SCRIPT: ${{ matrix.script }}
      - if: ${{ !cancelled() && runner.os == 'Windows' }}
        run: npm run test:windows
