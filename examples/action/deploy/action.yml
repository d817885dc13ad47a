name: branch-lock deploy
description: Holds an environment until the job ends, under its locks, the freeze and an order of promotion.
runs:
  using: node24
  main: ../dist/deploy/main.mjs
  post: ../dist/deploy/post.mjs
inputs:
  mode:
    description: "`deploy`, `finish` to end and record this job's deployment at once, `lock`, `unlock`, `details`, `freeze`, `unfreeze`, or `event` to serve a comment or a closed pull request."
    default: deploy
  environment:
    description: Which one. In `event` mode, the one for a comment that names none.
    default: (not given)
  environments:
    description: The names that may be used, or patterns such as `staging-pr-*`. By default those of `order`, or else production, development and staging.
    default: (not given)
  owner:
    description: Who deploys, locks or freezes. An owner may deploy under its own lock or freeze. The default is whoever started this attempt of the run. In `unlock` mode, only this owner's lock is removed.
    default: (not given)
  reason:
    description: Why.
  label:
    description: In `freeze` and `unfreeze` mode, one word such as `incident`. A freeze with a label admits nobody, and is lifted by that label.
    default: (not given)
  override:
    description: In `deploy` mode, a reason to pass the freezes. An empty one overrides nothing.
  order:
    description: "Environments, earliest first. A commit must be active in the earlier ones, and its deployment is recorded. Needs `deployments: write`."
    default: (not given)
  record:
    description: "Record the deployment's outcome in GitHub's deployments. By default that is done if there is an `order`. Needs `deployments: write`."
    default: (not given)
  environment_url:
    description: In `deploy` and `finish` mode, where a recorded deployment can be seen.
  sha:
    description: With `order` or `record`, the commit that is deployed.
    default: ${{ github.sha }}
  task:
    description: With `order` or `record`, the task whose deployments count, and are recorded.
    default: (not given)
  rollback:
    description: With `order`, deploy whatever the earlier environments have.
    default: "false"
  ttl:
    description: The lock, freeze or deployment's hold lapses after this long, such as `2h`.
    default: (not given)
  until:
    description: The lock or freeze lapses at this date, such as `2030-01-07T08:00+01:00`.
    default: (not given)
  held_until:
    description: In `lock` mode, `run` admits only this run's deployments, and ends the lock with the run.
    default: (not given)
  ignore_already_locked_error:
    description: In `deploy` and `lock` mode, do not fail if something is in the way. Later steps must then check the output `locked`.
    default: "false"
  commands:
    description: "In `event` mode, other command words, such as `lock: /lock, unlock: /unlock, details: /wcid`."
    default: (not given)
  force:
    description: In `unlock` mode, end a running deployment's hold too.
    default: "false"
  max_wait_seconds:
    description: How long to wait for the environment, or in `freeze` mode for the deployments that are running.
    default: "0"
  name:
    description: Which record, where projects share a repository for their locks.
    default: (not given)
  branch_deploy:
    description: Also obey the `lock.json` locks of branch-deploy.
    default: "false"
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
  job_id:
    description: The workflow's job. Leave it as it is.
    default: ${{ job.check_run_id }}
  job_status:
    description: For the post step and `finish`. Leave it as it is.
    default: ${{ job.status }}
outputs:
  fencing_token:
    description: In `deploy` mode, a number higher than that of every earlier deployment.
  locked:
    description: In `deploy` and `lock` mode, whether this step got the environment. In `details` mode, whether a freeze, a lock or a deployment stands.
  result:
    description: In `details`, `lock` and `freeze` mode, what stands, as JSON. After an ignored error, what was in the way, with a `message`.
  released:
    description: In `finish`, `unlock` and `unfreeze` mode, whether anything was removed.
  triggered:
    description: In `event` mode, whether there was a command or a closed pull request.
  unlocked_environments:
    description: In `event` mode, those that a closed pull request had locked, separated by commas.
