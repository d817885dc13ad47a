name: branch-lock queue
description: A queue whose jobs run one at a time, in order. It takes git-queue's inputs.
runs:
  using: node24
  main: ../dist/queue/main.mjs
  post: ../dist/queue/post.mjs
inputs:
  queue_name:
    description: The queue. Each space becomes a hyphen.
    required: true
  action:
    description: "`create-job`, `next-job`, `start-job`, `finish-job` or `fail-job`."
    required: true
  job_payload:
    description: For `create-job`, up to 32 KiB of text. For the others, a note for the history.
  job_claim:
    description: To finish or fail a job that another job of the workflow started, the output of its `start-job`.
    default: (not given)
  max_wait_seconds:
    description: How long `start-job` waits for a running job to end. If it is not 0, it also bounds the wait of `create-job` for a rate limit.
    default: "0"
  ttl:
    description: For `start-job`. The claim lapses after this long, such as `2h`, and not with the run.
    default: (not given)
  git_repo_dir:
    description: git-queue's. It has no effect.
  git_commit_gpg_sign:
    description: git-queue's. It has no effect.
  git_commit_no_gpg_sign:
    description: git-queue's. It has no effect.
  job_id:
    description: git-queue's. It has no effect.
  github_token:
    description: "Needs `contents: write`, and `actions: read` to see that a holder's job is over."
    default: ${{ github.token }}
  repo_owner:
    description: Owner of the repository that keeps the record. By default this repository's.
    default: (not given)
  repo_name:
    description: Name of the repository that keeps the record. By default this repository's.
    default: (not given)
  key_prefix:
    description: Put before the name of the record's branch. By default there is none.
    default: (not given)
  workflow_job_id:
    description: The workflow's job. Leave it as it is.
    default: ${{ job.check_run_id }}
  job_status:
    description: For the post step. Leave it as it is.
    default: ${{ job.status }}
outputs:
  job_created:
    description: "`true` after `create-job`."
  job_found:
    description: Whether `next-job` found one.
  job_started:
    description: "`true` after `start-job`."
  job_finished:
    description: "`true` after `finish-job`."
  job_failed:
    description: "`true` after `fail-job`."
  job_id:
    description: The job's number, from 1.
  job_commit:
    description: The commit that this step made, or for `next-job` the one that created the job.
  job_payload:
    description: From `next-job` and `start-job`, the job's text.
  job_claim:
    description: From `start-job`, what finishes the job.
