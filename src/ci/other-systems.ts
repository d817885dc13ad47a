// Reads a job's user and URL from the variables of CI systems other than GitHub Actions.

type Variables = Record<string, string | undefined>;

/** The raw values of the CI system's variables. The caller must validate them. */
export interface OtherCiJob {
  user?: string | undefined;
  url?: string | undefined;
}

/**
 * Keyed by a variable that the system always sets. The user is never the commit's author, since anyone can forge that.
 */
const SYSTEMS: Record<string, (env: Variables) => OtherCiJob> = {
  GITLAB_CI: (env) => ({ user: env.GITLAB_USER_LOGIN, url: env.CI_JOB_URL }),
  // The user comes from the plugin "Build User Vars".
  JENKINS_URL: (env) => ({ user: env.BUILD_USER_ID, url: env.BUILD_URL }),
  CIRCLECI: (env) => ({ user: env.CIRCLE_USERNAME, url: env.CIRCLE_BUILD_URL }),
  BUILDKITE: (env) => ({ user: env.BUILDKITE_BUILD_CREATOR, url: env.BUILDKITE_BUILD_URL }),
  // Azure Pipelines.
  TF_BUILD: ({
    BUILD_REQUESTEDFOR: user,
    SYSTEM_COLLECTIONURI: root,
    SYSTEM_TEAMPROJECT: project,
    BUILD_BUILDID: id,
  }) => ({
    user,
    url: root && project && id && `${root.replace(/\/$/, "")}/${project}/_build/results?buildId=${id}`,
  }),
  BITBUCKET_BUILD_NUMBER: ({
    BITBUCKET_STEP_TRIGGERER_UUID: user,
    BITBUCKET_REPO_FULL_NAME: name,
    BITBUCKET_BUILD_NUMBER: id,
  }) => ({
    user,
    url: name && id && `https://bitbucket.org/${name}/pipelines/results/${id}`,
  }),
  TRAVIS: (env) => ({ url: env.TRAVIS_JOB_WEB_URL }),
  DRONE: (env) => ({ url: env.DRONE_BUILD_LINK }),
};

export function readOtherCiJob(): OtherCiJob {
  const [, read] = Object.entries(SYSTEMS).find(([marker]) => process.env[marker]) ?? [];
  return read?.(process.env) ?? {};
}
