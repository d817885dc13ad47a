# A whole .gitlab-ci.yml that deploys under the key "website". The locks are branches of another project, acme/locks.
#
# Before the first pipeline:
# 1. Create acme/locks with a README. GitLab lets only a Maintainer make the first push to an empty project.
# 2. In acme/locks, create an access token with the role Developer and the scope write_repository.
# 3. In this project, save that token as the masked CI/CD variable LOCKS_TOKEN.
deploy:
  image: node:24 # has git, which the slim and alpine images lack
  rules:
    - if: $CI_COMMIT_BRANCH == $CI_DEFAULT_BRANCH
  timeout: 1h # must cover the wait and the deployment
  variables:
    BRANCH_LOCK_PACKAGE: git+https://github.com/your-org/branch-lock.git#package-v1
    LOCKS_PROJECT: acme/locks
  before_script:
    - npm install --global --allow-git=root "$BRANCH_LOCK_PACKAGE"
    - export BRANCH_LOCK_GIT="$CI_SERVER_PROTOCOL://locks:${LOCKS_TOKEN:?}@$CI_SERVER_HOST:$CI_SERVER_PORT/$LOCKS_PROJECT.git"
  script:
    # The command renews its hold while deploy.sh runs. If the job is killed, the key is free within five minutes.
    - branch-lock run website --wait 30m --message "$CI_COMMIT_TITLE" -- ./deploy.sh
