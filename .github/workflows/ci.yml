name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      - name: Fetch the data, since the tests themselves stay offline
        run: make replicate ARGS="$(echo results/data/{engel95,angrist_evans,ivmte_simulated,china_shock}.parquet)"
      - run: .ci/run
        env:
          IVLAB_TESTS_NEED_DATA: "1" # so that a failed download fails the tests, and skips none
