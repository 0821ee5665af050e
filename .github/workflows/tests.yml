# The quick tests on the three systems, started as the README says. .ci/run has the rest, for Linux.
name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  quick:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    env:
      CI: ""  # so that a test which lacks its browser, tracer, simulator or LaTeX is skipped
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - if: runner.os != 'Windows'
        run: make test
      - if: runner.os == 'Windows'
        shell: cmd
        run: |
          python -m venv .venv || exit 1
          .venv\Scripts\python -m pip install --editable ".[test]" || exit 1
          .venv\Scripts\python -m pytest -n 2 --dist loadfile -m "not slow"
