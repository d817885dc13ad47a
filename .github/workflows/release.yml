# Publishes the built action and the built package, as the version in package.json. Start it with "Run workflow", or by
# pushing that version's tag. Running it again completes a release that failed part way. See docs/install.md.
name: Release
on:
  workflow_dispatch:
  push:
    tags: ["v[0-9]+.[0-9]+.[0-9]+"]
permissions:
  contents: write # the tags, the branches and the release
  id-token: write # npm's trusted publishing
concurrency: release
jobs:
  publish:
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with:
          node-version: 24
      - run: npm ci
      # The long suites are left to CI.
      - name: Build the action and the package, and try them
        run: npm run test:built
      - id: tags
        name: Tag the action and the package
        env:
          TAG: ${{ github.ref_type == 'tag' && github.ref_name || '' }}
        run: node scripts/release.js "$TAG"
      - id: release
        name: Attach the package to a release
        env:
          GH_TOKEN: ${{ github.token }}
        run: node scripts/github-release.js
      - id: npm
        name: Publish to npm, where that is set up
        env:
          NPM_TOKEN: ${{ secrets.NPM_TOKEN }}
          NPM_TRUSTED_PUBLISHER: ${{ vars.NPM_TRUSTED_PUBLISHER }}
        run: |
          if [ -n "$NPM_TOKEN" ]; then
            registry=$(npm config get registry)
            registry=${registry%/}
            # npm fills the variable in, so the token is in no file.
            export NPM_CONFIG_USERCONFIG="$RUNNER_TEMP/npmrc"
            echo "${registry#*:}/:_authToken=\${NPM_TOKEN}" > "$NPM_CONFIG_USERCONFIG"
          elif [ "$NPM_TRUSTED_PUBLISHER" != true ]; then
            echo "Not published to npm: there is no secret NPM_TOKEN, and no variable NPM_TRUSTED_PUBLISHER."
            exit 0
          fi
          package=$(node --print 'const { name, version } = require("./package.json"); `${name}@${version}`')
          if [ -n "$(npm view "$package" version --prefer-online 2> /dev/null)" ]; then
            echo "$package is already on npm."
          else
            npm publish ./*.tgz
          fi
