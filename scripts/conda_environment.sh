#!/usr/bin/env bash
# Make or update a conda environment with all dependencies. It needs neither apt nor root.
# Usage: conda_environment.sh TOOL PREFIX, where TOOL is micromamba, mamba or conda.
set -euo pipefail
cd "$(dirname "$0")/.."
tool=$1
prefix=$2

fail() { printf 'setup: %s\n' "$1" >&2; exit 2; }

[ -n "$tool" ] ||
  fail "$prefix is a conda environment; put micromamba, mamba or conda on the PATH to update it, or delete it"

# The lock is for Linux on x86-64, with glibc 2.28 or newer.
glibc=$(getconf GNU_LIBC_VERSION 2>/dev/null) || glibc=""
if [ "$(uname -m)" = x86_64 ] && [[ $glibc =~ ^glibc\ 2\.([0-9]+) ]] && ((BASH_REMATCH[1] >= 28)); then
  action=create
  [ ! -d "$prefix/conda-meta" ] || action=install
  "$tool" "$action" --yes --quiet --prefix "$prefix" \
    --override-channels --channel conda-forge --file conda-lock.txt
  # The tests compare our reader of Eclipse decks with opm, which needs the last two packages.
  "$prefix/bin/python" -m pip install --quiet --no-deps --constraint requirements.lock \
    imagecodecs opm decorator future
else
  echo "setup: conda-lock.txt is not for this system, so environment.yml is solved anew"
  action=create
  [ ! -d "$prefix/conda-meta" ] || action=update
  CONDA_ALWAYS_YES=true MAMBA_ALWAYS_YES=true \
    "$tool" env "$action" --quiet --prefix "$prefix" --file environment.yml
fi

# A conda environment has no script of its own that activates it.
{
  printf '_lagmix_prefix=%q\n' "$prefix"
  cat scripts/activate.sh
} >"$prefix/bin/activate"
