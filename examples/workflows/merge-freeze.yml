# Stops merges while the key "merges" is held or deployments are frozen. Make the status "merge-freeze" a required check.
# Run this workflow with "begin" or "end" to take or release the key.
# Nothing announces that a ttl has run out, so a freeze that lapses stops merges until the next scheduled run or "refresh".
name: Merge freeze
on:
  pull_request:
  merge_group:
  workflow_dispatch:
    inputs:
      step:
        type: choice
        options: [refresh, begin, end]
      reason:
        type: string
  # Name every other workflow that takes the key, or that sets or lifts the freeze.
  workflow_run:
    workflows: [Deploy locks]
    types: [completed]
  schedule:
    - cron: "17 * * * *"
permissions:
  contents: read
jobs:
  change:
    if: inputs.step == 'begin' || inputs.step == 'end'
    runs-on: ubuntu-latest
    permissions:
      contents: write # the lock's branch
      actions: read # to see that a holder's job has died
    steps:
      - uses: your-org/branch-lock@action-v1
        with:
          mode: ${{ inputs.step == 'begin' && 'lock' || 'unlock' }}
          key: merges
          owner: merge-freeze
          reentrant: ${{ inputs.step == 'begin' }} # a second "begin" succeeds, and one "end" undoes them all
          message: ${{ inputs.reason }}

  report:
    needs: change
    # A fork's pull request gets no token that can post a status. The next run of another kind posts it.
    if: >-
      !cancelled() && github.event.workflow_run.conclusion != 'skipped' &&
      (github.event_name != 'pull_request' || github.event.pull_request.head.repo.full_name == github.repository)
    runs-on: ubuntu-latest
    permissions:
      contents: read # the locks' branches, and the merge queue's
      actions: read # to see that a holder's job has died
      pull-requests: read
      statuses: write
    # One job at a time reads and posts, so that an old "success" cannot land on top of a new "failure".
    concurrency:
      group: merge-freeze
      queue: max
    steps:
      - id: key
        uses: your-org/branch-lock@action-v1
        with:
          mode: check
          key: merges
      - id: freeze
        uses: your-org/branch-lock/deploy@action-v1
        with:
          mode: details
      - uses: actions/github-script@v8
        env:
          KEY_LOCKED: ${{ steps.key.outputs.locked }}
          KEY: ${{ steps.key.outputs.result }}
          FROZEN: ${{ steps.freeze.outputs.locked }}
          FREEZE: ${{ steps.freeze.outputs.result }}
        with:
          script: |
            const { KEY_LOCKED, KEY, FROZEN, FREEZE } = process.env;
            const hold = FROZEN === "true" ? JSON.parse(FREEZE).freeze : KEY_LOCKED === "true" && JSON.parse(KEY);
            const reason = hold && (hold.reason || hold.message);
            const label = hold?.label ? ` for "${hold.label}"` : "";
            const text = hold ? `Frozen${label} by ${hold.actor}${reason ? `: ${reason}` : ""}` : "Merges are open";
            const status = {
              context: "merge-freeze",
              state: hold ? "failure" : "success",
              // GitHub refuses a description that is over 140 characters long, or has an emoji.
              description: text.replace(/[\s\u{10000}-\u{10ffff}]+/gu, " ").slice(0, 140).trim(),
            };

            async function commitsToUpdate() {
              const own = context.payload.pull_request?.head.sha ?? context.payload.merge_group?.head_sha;
              if (own) return [own];
              // The merge queue comes first. Its entries may have passed this check, and be about to merge.
              const queue = await github.rest.git.listMatchingRefs({ ...context.repo, ref: "heads/gh-readonly-queue/" });
              const pulls = await github.paginate(github.rest.pulls.list, { ...context.repo, state: "open", per_page: 100 });
              return [...queue.data.map(({ object }) => object.sha), ...pulls.map(({ head }) => head.sha)];
            }

            for (const sha of await commitsToUpdate()) {
              // Only a change is posted, since GitHub keeps at most 1,000 statuses of one name on a commit.
              const { data } = await github.rest.repos.getCombinedStatusForRef({ ...context.repo, ref: sha, per_page: 100 });
              const posted = data.statuses.find((each) => each.context === status.context);
              if (posted?.state === status.state && posted.description === status.description) continue;
              await github.rest.repos.createCommitStatus({ ...context.repo, sha, ...status });
            }
