name: branch-lock setup
description: Gives the job's later steps the `branch-lock` command, and `require("branch-lock")` in github-script.
runs:
  using: node24
  main: ../dist/setup/main.mjs
  post: ../dist/setup/post.mjs
inputs:
  job_id:
    description: The job that holds are bound to. Leave it as it is.
    default: ${{ job.check_run_id }}
