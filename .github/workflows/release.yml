# For the tag v1.2.3, publishes the bundled action as the tags action-v1.2.3 and action-v1.
# Their commit holds only action.yml, the bundle and the licence, and is on no branch.
name: Release
on:
  push:
    tags: ["v[0-9]+.[0-9]+.[0-9]+"]
permissions:
  contents: write
jobs:
  publish:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with:
          node-version: 24
      # The tests build the bundle, and run it.
      - run: npm ci && npm test
      - name: Publish the action
        run: |
          bundle=$(mktemp -d)
          cp -R examples/action/action.yml examples/action/dist LICENSE "$bundle"
          export GIT_INDEX_FILE="$bundle.index"
          git --work-tree="$bundle" add --all --force
          commit=$(git -c user.name='github-actions[bot]' -c user.email='github-actions[bot]@users.noreply.github.com' \
            commit-tree "$(git write-tree)" -m "The action, built from $GITHUB_REF_NAME")
          git push origin "$commit:refs/tags/action-$GITHUB_REF_NAME" "+$commit:refs/tags/action-${GITHUB_REF_NAME%%.*}"
