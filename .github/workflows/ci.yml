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
    timeout-minutes: 60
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
      - uses: actions/upload-pages-artifact@v3
        with:
          path: site

  # To publish the manual, let GitHub Pages build from Actions, and set the variable PUBLISH_SITE.
  publish:
    needs: ci
    if: github.event_name == 'push' && vars.PUBLISH_SITE == 'true'
    runs-on: ubuntu-24.04
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - id: deployment
        uses: actions/deploy-pages@v4
