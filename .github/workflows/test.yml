name: Tests

on:
  push:
    branches: [main]
  pull_request:
  schedule:
    - cron: "17 5 * * 1" # new releases of the dependencies arrive without a commit
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  checks:
    name: Lint, types and tests
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - run: .ci/run

  tests:
    name: ${{ matrix.os }}, Python ${{ matrix.python }}, ${{ matrix.versions }} versions
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest, ubuntu-latest]
        python: ["3.11", "3.14", "3.15"]
        versions: [highest]
        include:
          - { os: windows-latest, python: "3.11", versions: lowest-direct }
          - { os: ubuntu-latest, python: "3.11", versions: lowest-direct }
          - { os: macos-15-intel, python: "3.13", versions: highest }
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - name: Make a virtual environment, as users do
        run: |
          python -m pip install uv
          python -m venv "$RUNNER_TEMP/venv"
          echo "$RUNNER_TEMP/venv/${{ runner.os == 'Windows' && 'Scripts' || 'bin' }}" >> "$GITHUB_PATH"
          echo "VIRTUAL_ENV=$RUNNER_TEMP/venv" >> "$GITHUB_ENV"
      - name: Install the package, and run the examples away from the clone
        run: |
          uv pip install --resolution ${{ matrix.versions }} ".[test]"
          cd "$RUNNER_TEMP"
          python -m sensitivity run
      - name: Test
        run: |
          uv pip install --no-deps -e .
          python -m pytest -n 2
