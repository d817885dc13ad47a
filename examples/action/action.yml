name: branch-lock
description: A fair lock kept in a branch, which frees itself when its job dies. It takes lock-action's inputs.
branding:
  icon: lock
  color: blue
runs:
  using: node24
  main: dist/main.mjs
  post: dist/post.mjs
inputs:
  mode:
    description: "`lock` takes the key, `unlock` frees it, `check` says whether it is held, `assert` fails unless `lock_id` holds it, `renew` gives that hold a new `ttl`."
    required: true
  key:
    description: What to lock, such as `production`. Left out in `unlock` mode, the `owner`'s holds end on every key.
    default: (not given)
  any_of:
    description: In place of `key`, a pool of keys, of which one is taken. Commas, lines or a JSON array.
    default: (not given)
  all_of:
    description: In place of `key`, keys that are all taken, or none. Commas, lines or a JSON array.
    default: (not given)
  key_prefix:
    description: The lock's branch is this and the key.
    default: lock__
  github_token:
    description: "Needs `contents: write`, and `actions: read` to see that a holder's job is over."
    default: ${{ github.token }}
  repo_owner:
    description: Owner of the repository that keeps the lock. By default this repository's.
    default: (not given)
  repo_name:
    description: Name of the repository that keeps the lock. By default this repository's.
    default: (not given)
  message:
    description: Why. It is recorded in the lock's history.
  post_unlock:
    description: Release this step's hold when the job ends. If the runner dies, the hold ends with the job.
    default: "false"
  ignore_already_locked_error:
    description: In `lock` mode, succeed with `locked` false where the key stays held.
    default: "false"
  fail_if_locked:
    description: In `check` mode, fail where the key is held.
    default: "false"
  remove_key_when_unlock:
    description: Delete the branch, and so its history, on release, unless the key is still in use.
    default: "false"
  max_wait_seconds:
    description: How long `lock` and `check` wait for a held key.
    default: "0"
  wait_interval_seconds:
    description: The longest pause between polls. After a change, a waiter who is not next may pause for up to 10 seconds in any case.
  lock_id:
    description: The hold to assert or renew. In `unlock` mode, end only the hold with this id; an empty one ends none.
    default: any
  owner:
    description: In `lock` mode, a label such as `pr:12`. In `unlock` mode, end only the holds with this label; an empty one is an error.
    default: (not given)
  reentrant:
    description: Enter, past the line, where every holder has this `owner`.
    default: "false"
  held_until:
    description: "`released`, `job` or `run`. The default is `job` with `post_unlock`, and otherwise `released`."
    default: (not given)
  ttl:
    description: The hold ends this long after it was taken, such as `30m`. Only `renew` mode renews it.
    default: (not given)
  max_holders:
    description: Up to this many hold the key at once.
  shared:
    description: Hold the key as a reader, beside other readers only.
    default: "false"
  priority:
    description: Higher is served first. The default is 0.
  ordinal:
    description: Such as the run number. The step fails once a higher one has held the key.
    default: (not given)
  ignore_superseded_error:
    description: In `lock` mode, succeed with `superseded` true and `locked` false where a higher `ordinal` has held the key.
    default: "false"
  job_id:
    description: The job that `held_until` refers to. Leave it as it is.
    default: ${{ job.check_run_id }}
outputs:
  locked:
    description: In `lock` mode, whether this step took the key. In `check` mode, whether it is held.
  already_locked:
    description: Whether someone else holds the key.
  result:
    description: In `check` mode, the record as JSON, with its `datetime`. For a key that does not exist, `{}`.
  lock_id:
    description: In `lock` mode, the id of the hold. With `all_of`, the ids, separated by commas.
  fencing_token:
    description: In `lock` mode, a number higher than that of every earlier hold on the key.
  key:
    description: In `lock` mode, the key that was taken. With `all_of`, the keys as a JSON array.
  superseded:
    description: In `lock` mode, whether a higher `ordinal` has held the key.
