# Each run adds a job, and then runs the oldest one. If that fails or is cancelled, the post step puts it back.
name: Apply one update
on:
  workflow_dispatch:
    inputs:
      version:
        type: string
        required: true
permissions:
  contents: write # the queue's branch
  actions: read # to see that a worker's run has died
jobs:
  update:
    runs-on: ubuntu-latest
    steps:
      - uses: your-org/branch-lock/queue@action-v1
        with:
          queue_name: library updates
          action: create-job
          job_payload: ${{ inputs.version }}
      - id: job
        uses: your-org/branch-lock/queue@action-v1
        with:
          queue_name: library updates
          action: start-job
          max_wait_seconds: 1800
      # With "ref", the checkout has what the job before this one pushed.
      - uses: actions/checkout@v5
        with:
          ref: ${{ github.ref }}
      - run: ./deploy.sh "$VERSION"
        env:
          VERSION: ${{ steps.job.outputs.job_payload }}
      - uses: your-org/branch-lock/queue@action-v1
        with:
          queue_name: library updates
          action: finish-job
