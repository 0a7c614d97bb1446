#!/usr/bin/env bash
# Make .venv, and install the package into it for editing.
# FEniCSx comes from conda-forge if there is a tool for that, and otherwise from a community wheel.
set -euo pipefail
cd "$(dirname "$0")/.."

export PIP_ROOT_USER_ACTION=ignore  # We never install into the system's Python.
conda_tool=$(type -P micromamba || type -P mamba || type -P conda || true)

# An environment that exists keeps its kind, since it may hold packages of the user's.
if [ -d .venv/conda-meta ]; then
  reason_for_wheel=""
elif [ -z "$conda_tool" ]; then
  reason_for_wheel="none of micromamba, mamba and conda is on the PATH"
elif [ -n "${PYTHON:-}" ]; then
  reason_for_wheel="PYTHON names an interpreter"
elif [[ $PWD == *[[:space:]]* ]]; then
  reason_for_wheel="conda's compiler does not work in a folder whose path holds a space"
elif [ -e .venv/pyvenv.cfg ]; then
  reason_for_wheel=".venv is a virtual environment already (delete it to change that)"
else
  reason_for_wheel=""
fi

if [ -n "$reason_for_wheel" ]; then
  echo "setup: using the community wheel of DOLFINx and not conda-forge's build, as $reason_for_wheel"
  bash scripts/wheel_environment.sh
else
  echo "setup: using conda-forge's build of FEniCSx"
  bash scripts/conda_environment.sh "$conda_tool" "$PWD/.venv"
fi

.venv/bin/python -m pip install --quiet --no-deps --no-index --no-build-isolation --editable .
.venv/bin/python -m compileall -q lagmix_fenicsx
touch .venv/.installed
