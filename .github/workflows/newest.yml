name: Newest dependencies

on:
  schedule:
    - cron: "17 5 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    env:
      GBCAL_REQUIRE_BROWSER: "1"
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - name: Resolve without the pins
        run: pipx run uv pip compile --python python3 --extra test pyproject.toml -o "$RUNNER_TEMP/newest.txt"
      # Once a week, no stored run stands in for a chapter's long loop.
      - run: GBCAL_FULL_RUNS="$RUNNER_TEMP/runs" make test PINS="$RUNNER_TEMP/newest.txt"
