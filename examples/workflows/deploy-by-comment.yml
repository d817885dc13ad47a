# Deploys a pull request when someone with write permission comments on it:
#   .deploy staging              deploys the pull request's head commit (".deploy to staging" does the same)
#   .deploy main to production   rolls back to the head of main, whatever the earlier environments have
#
# This workflow does NOT check:
# - that the pull request is approved, is no draft, or has passed its checks;
# - that the branch is up to date with main;
# - that nobody pushed between the comment and this run. The reply names the commit that was deployed.
# It runs the pull request's own deploy.sh, so whoever may push a branch can read the secrets that you give that step.
name: Deploy by comment
on:
  issue_comment:
    types: [created]
permissions:
  contents: read
env:
  ORDER: staging, production
  ROLLBACK_BRANCH: main
jobs:
  # Only this job's script reads the comment. Its outputs come from ORDER and from GitHub, never from the comment.
  request:
    if: github.event.issue.pull_request
    runs-on: ubuntu-latest
    permissions:
      contents: read # the commit to roll back to
      pull-requests: write # a refusal
    outputs:
      environment: ${{ steps.read.outputs.environment }}
      sha: ${{ steps.read.outputs.sha }}
      rollback: ${{ steps.read.outputs.rollback }}
      attempt: ${{ github.run_attempt }}
    steps:
      - id: read
        uses: actions/github-script@v8
        with:
          script: |
            const { comment, issue } = context.payload;
            const [command, ...words] = comment.body.trim().split("\n")[0].trim().toLowerCase().split(/\s+/);
            if (command !== ".deploy") return;

            async function refuse(why) {
              const body = `Not deployed. ${why}`;
              await github.rest.issues.createComment({ ...context.repo, issue_number: issue.number, body });
              core.setFailed(body);
            }

            // GitHub reports the maintain role as "write", and answers 404 for a commenter that is no user.
            const permission = await github.rest.repos
              .getCollaboratorPermissionLevel({ ...context.repo, username: comment.user.login })
              .then(({ data }) => data.permission, (error) => (error.status === 404 ? "none" : Promise.reject(error)));
            if (!["write", "admin"].includes(permission)) return refuse("You need write permission on this repository.");

            const environments = process.env.ORDER.split(",").map((name) => name.trim());
            const environment = environments.find((name) => name.toLowerCase() === words.at(-1));
            const branch = process.env.ROLLBACK_BRANCH;
            const source = words.slice(0, -1).join(" ");
            const rollback = source === `${branch.toLowerCase()} to`;
            if (!environment || !(rollback || source === "" || source === "to"))
              return refuse(
                `Write \`.deploy ENVIRONMENT\`, or \`.deploy ${branch} to ENVIRONMENT\` to roll back. ` +
                  `The environments are ${environments.join(", ")}.`,
              );

            const { data: pull } = await github.rest.pulls.get({ ...context.repo, pull_number: issue.number });
            if (pull.state !== "open") return refuse("This pull request is closed.");
            // A fork that was deleted leaves no repository.
            if (pull.head.repo?.full_name !== pull.base.repo.full_name) return refuse("This pull request is from a fork.");

            const sha = rollback
              ? (await github.rest.git.getRef({ ...context.repo, ref: `heads/${branch}` })).data.object.sha
              : pull.head.sha;
            for (const [name, value] of Object.entries({ environment, sha, rollback })) core.setOutput(name, value);

  deploy:
    needs: request
    if: needs.request.outputs.sha
    runs-on: ubuntu-latest
    permissions:
      contents: write # the locks' branch
      deployments: write # to read the earlier deployments, and record this one
      actions: read # to see that a deployment's job has died
    outputs:
      outdated: ${{ steps.outdated.outcome == 'failure' }}
      admission: ${{ steps.admit.outcome }}
      standing: ${{ steps.standing.outputs.result }}
    steps:
      # "Re-run failed jobs" keeps the request's old outputs, though the pull request may have closed or main moved on.
      - id: outdated
        if: needs.request.outputs.attempt != github.run_attempt
        run: |
          echo "::error::The request was checked in an earlier attempt. Comment again, or re-run all jobs."
          exit 1
      # The post step records the deployment's success or failure, and releases the environment.
      - id: admit
        uses: your-org/branch-lock/deploy@action-v1
        with:
          environment: ${{ needs.request.outputs.environment }}
          order: ${{ env.ORDER }}
          sha: ${{ needs.request.outputs.sha }}
          rollback: ${{ needs.request.outputs.rollback }}
          reason: "Pull request ${{ github.event.issue.number }}"
      - uses: actions/checkout@v5
        with:
          ref: ${{ needs.request.outputs.sha }}
          persist-credentials: false
      - run: ./deploy.sh "$ENVIRONMENT"
        env:
          ENVIRONMENT: ${{ needs.request.outputs.environment }}
      - id: standing
        if: failure() && steps.admit.outcome == 'failure'
        uses: your-org/branch-lock/deploy@action-v1
        with:
          mode: details
          environment: ${{ needs.request.outputs.environment }}
          environments: ${{ env.ORDER }}

  # The reply has a job of its own, so that the result covers the post step too.
  reply:
    needs: [request, deploy]
    if: always() && needs.request.outputs.sha
    runs-on: ubuntu-latest
    permissions:
      pull-requests: write
    steps:
      - uses: actions/github-script@v8
        env:
          ENVIRONMENT: ${{ needs.request.outputs.environment }}
          SHA: ${{ needs.request.outputs.sha }}
          ROLLBACK: ${{ needs.request.outputs.rollback }}
          RESULT: ${{ needs.deploy.result }}
          OUTDATED: ${{ needs.deploy.outputs.outdated }}
          ADMISSION: ${{ needs.deploy.outputs.admission }}
          STANDING: ${{ needs.deploy.outputs.standing }}
        with:
          script: |
            const { ENVIRONMENT, SHA, ROLLBACK, RESULT, OUTDATED, ADMISSION, STANDING, ORDER } = process.env;
            const what = `${SHA} to **${ENVIRONMENT}**${ROLLBACK === "true" ? " as a rollback" : ""}`;

            function explainRefusal() {
              if (OUTDATED === "true") return `Did not deploy ${what}. The request is out of date, so comment again.`;
              // An owner and a reason are other people's text. In a code span they cannot become links or mentions.
              const quote = (text) => `\`${text.replace(/[`\s]+/g, " ").slice(0, 200)}\``;
              const { freezes = [], lock, deployment } = JSON.parse(STANDING || "{}");
              const frozen = freezes.map((freeze) => [freeze.label ? `Frozen for ${quote(freeze.label)}` : "Frozen", freeze]);
              const lines = [...frozen, ["Locked", lock], ["Being deployed", deployment]]
                .filter(([, hold]) => hold)
                .map(([state, { actor, reason }]) => `- ${state} by ${quote(actor)}${reason ? `: ${quote(reason)}` : ""}`);
              if (ROLLBACK !== "true" && ORDER.split(",")[0].trim() !== ENVIRONMENT)
                lines.push(`- A commit must be active in each earlier environment first. The order is ${ORDER}.`);
              return [`Did not deploy ${what}.`, ...lines].join("\n");
            }

            const outcomes = { success: `Deployed ${what}.`, cancelled: `Deploying ${what} was cancelled.` };
            const wasRefused = OUTDATED === "true" || ADMISSION === "failure";
            const text = outcomes[RESULT] ?? (wasRefused ? explainRefusal() : `Deploying ${what} failed.`);
            const log = `${context.serverUrl}/${context.repo.owner}/${context.repo.repo}/actions/runs/${context.runId}`;
            const body = `${text}\n\n[The run's log](${log})`;
            await github.rest.issues.createComment({ ...context.repo, issue_number: context.issue.number, body });
