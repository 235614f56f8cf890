name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    container: golang:1.26-bookworm # .ci/run installs Debian's packages, as root
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
        with:
          path: pgepal
      # Some tests read other people's data from a folder beside the checkout, and with CI=true fail without it.
      - uses: actions/checkout@v4
        with:
          repository: ${{ vars.SHARED_REPOSITORY }}
          path: shared
      - uses: mamba-org/setup-micromamba@v2 # for PostgreSQL 18
        with:
          init-shell: none
      - run: pgepal/.ci/run
