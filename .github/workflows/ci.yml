name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - run: bash .ci/run

  # The two jobs below have not been run yet.
  conda:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    defaults:
      run:
        shell: bash -el {0}
    steps:
      - uses: actions/checkout@v4
      - uses: mamba-org/setup-micromamba@v2
        with:
          environment-file: environment.yml
      - run: pip install --no-deps --no-build-isolation -e .
      - run: mpirun -n 2 python -m lagmix_fenicsx.sweep --no-figures

  container:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - run: docker build -t lagmix .
      - run: docker run -v "$PWD/results:/results" -e RANKS=2 lagmix
      - run: test -s results/paper/report.html
