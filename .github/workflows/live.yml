# Tests the built actions on GitHub itself, with no token but the workflow's own. Four jobs contend for a key, work on a
# queue and take turns. The last job audits them and removes their branches. See docs/github.md.
name: Live
on:
  workflow_dispatch:
  push:
    branches: [main]
permissions:
  contents: write # the locks' branches
  actions: read # to see whether a holder's job is over
# Runs share the repository's rate limit, which some of the checks measure.
concurrency: live
env:
  # Of the key, the queue and the sequence.
  NAME: live-${{ github.run_id }}-${{ github.run_attempt }}
  # The jobs that contend, in the order of their turns.
  LEGS: windows,container,macos,linux
defaults:
  run:
    shell: bash
jobs:
  build:
    runs-on: ubuntu-latest
    timeout-minutes: 10
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with: { node-version: 24 }
      - run: npm ci
      - run: npm run build:action
      - uses: actions/upload-artifact@v6
        with: { name: actions, path: examples/action, retention-days: 1 }
      # Runners start at different times, so the legs might never meet. This hold makes them all wait.
      - uses: ./examples/action
        with: { mode: lock, key: "${{ env.NAME }}", owner: gate, message: gate, held_until: run }

  open-gate:
    needs: build
    runs-on: ubuntu-latest
    timeout-minutes: 25
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with: { node-version: 24 }
      - run: npm ci
      - name: Release the key once every leg is in line
        run: node --import tsx test/live/referee.ts open-gate
        env:
          GITHUB_TOKEN: ${{ github.token }}

  contend:
    needs: build
    strategy:
      fail-fast: false
      matrix:
        include:
          - { leg: linux, os: ubuntu-latest }
          - { leg: macos, os: macos-latest }
          - { leg: windows, os: windows-latest }
          # This image has neither Node nor git.
          - { leg: container, os: ubuntu-latest, container: "debian:stable-slim" }
    runs-on: ${{ matrix.os }}
    container: ${{ matrix.container }}
    timeout-minutes: 40
    steps:
      - uses: actions/download-artifact@v7
        with: { name: actions, path: built }

      - id: lock
        name: Take the key with the action
        uses: ./built
        with:
          mode: lock
          key: ${{ env.NAME }}
          message: ${{ matrix.leg }}
          post_unlock: true
          max_wait_seconds: 1500
      - run: sleep 3
      - uses: ./built
        with: { mode: assert, key: "${{ env.NAME }}", lock_id: "${{ steps.lock.outputs.lock_id }}" }
      - uses: ./built
        with: { mode: unlock, key: "${{ env.NAME }}", lock_id: "${{ steps.lock.outputs.lock_id }}" }

      - uses: ./built/setup
      - name: Take the key with the command line
        run: exec branch-lock run "$NAME" --wait 5m --message "$LEG" -- sleep 3
        env:
          GITHUB_TOKEN: ${{ github.token }}
          LEG: ${{ matrix.leg }}

      - uses: ./built/queue
        with: { action: create-job, queue_name: "${{ env.NAME }}", job_payload: "${{ matrix.leg }}" }
      - uses: ./built/queue
        with: { action: start-job, queue_name: "${{ env.NAME }}", max_wait_seconds: 300 }
      - run: sleep 3
      - uses: ./built/queue
        with: { action: finish-job, queue_name: "${{ env.NAME }}" }

      # The turn ends in the post step.
      - uses: ./built/turn
        with: { name: "${{ env.NAME }}", order: "${{ env.LEGS }}", id: "${{ matrix.leg }}", max_wait_seconds: 300 }
      - run: sleep 3

  check:
    needs: [open-gate, contend]
    if: always()
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with: { node-version: 24 }
      - run: npm ci
      - name: Check by the audit that no holds overlapped
        run: node --import tsx test/live/referee.ts audit
        env:
          GITHUB_TOKEN: ${{ github.token }}
      - name: Remove this run's branches
        if: always()
        run: node --import tsx test/live/referee.ts clean-up
        env:
          GITHUB_TOKEN: ${{ github.token }}
      - name: Check what the library assumes of GitHub
        if: ${{ !cancelled() }}
        run: npm run test:live
        env:
          GITHUB_TOKEN: ${{ github.token }}
          BRANCH_LOCK_LIVE_REPOSITORY: ${{ github.repository }}
          BRANCH_LOCK_JOB_ID: ${{ job.check_run_id }}
