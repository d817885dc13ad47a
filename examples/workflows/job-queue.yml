# Each run adds a job, then works until the queue is empty. Jobs run one at a time, in order.
name: Apply an update
on:
  workflow_dispatch:
    inputs:
      version:
        type: string
        required: true
permissions:
  contents: write # the queue's branch
  actions: read # to see that a worker's job has died
jobs:
  update:
    runs-on: ubuntu-latest
    env:
      GITHUB_TOKEN: ${{ github.token }}
    steps:
      - uses: actions/checkout@v5
      - uses: your-org/branch-lock/setup@action-v1
      - run: branch-lock queue create-job updates --payload "$VERSION"
        env:
          VERSION: ${{ inputs.version }}
      # With exec, a cancel's signal reaches the command.
      # Each job pulls once it has started, since the checkout lacks what the jobs before it pushed.
      - run: exec branch-lock queue work updates -- sh -c 'git pull --ff-only && ./deploy.sh "$JOB_PAYLOAD"'
