#!/usr/bin/env bash
# Make .venv from requirements.lock, after finding a Python and the system libraries.
# PYTHON names the interpreter to use; otherwise the first suitable one is taken.
set -euo pipefail
cd "$(dirname "$0")/.."

fail() { printf 'setup: %s\n' "$1" >&2; exit 2; }

[ "$(uname -sm)" = "Linux x86_64" ] ||
  fail "the DOLFINx wheel is for Linux on x86_64; elsewhere install micromamba, and run this again"

glibc=$(getconf GNU_LIBC_VERSION 2>/dev/null) || glibc="another C library"
[[ $glibc =~ ^glibc\ 2\.([0-9]+) ]] && ((BASH_REMATCH[1] >= 34)) ||
  fail "the DOLFINx wheel needs glibc 2.34 or newer, and this system has $glibc; install micromamba, and run this again"

find_python() {
  local candidate pyenv="${PYENV_ROOT:-$HOME/.pyenv}"
  for candidate in ${PYTHON:+"$PYTHON"} python3.12 python3.13 python3 python3.14 \
    "$pyenv"/versions/3.1[2-9]*/bin/python3 "$HOME"/.local/share/uv/python/*/bin/python3; do
    "$candidate" -c 'import sys; assert sys.version_info >= (3, 12); print(sys.executable)' \
      2>/dev/null && return
  done
  return 1
}

install_packages() {
  local sudo=""
  [ "$(id -u)" = 0 ] || sudo="sudo -n"
  echo "setup: installing system packages: $*"
  { $sudo apt-get update -qq &&
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
  } >/dev/null 2>&1
}

python=$(find_python) || { install_packages python3 && python=$(find_python); } ||
  fail "no Python 3.12 or newer was found; install one (for example: uv python install 3.12), or set PYTHON"

needed=() optional=()
loads() { "$python" -c 'import ctypes, sys; ctypes.CDLL(sys.argv[1])' "$1" 2>/dev/null; }
for pair in libGLU.so.1:libglu1-mesa libGL.so.1:libgl1 libXcursor.so.1:libxcursor1 \
  libXft.so.2:libxft2 libXinerama.so.1:libxinerama1 libXrender.so.1:libxrender1 libgomp.so.1:libgomp1; do
  loads "${pair%:*}" || needed+=("${pair#*:}")
done
echo '#include <math.h>' | "${CC:-gcc}" -E - >/dev/null 2>&1 || needed+=(gcc libc6-dev)
version=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
"$python" -c 'import ensurepip' 2>/dev/null || needed+=("python$version-venv")
[ -e "$("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h" ] ||
  needed+=("python$version-dev")
# Without these there are numbers and graphs, but no maps.
loads libEGL_mesa.so.0 || optional+=(libegl1 libegl-mesa0 libgl1-mesa-dri)

missing=("${needed[@]}" "${optional[@]}")
if [ ${#missing[@]} -gt 0 ] && ! install_packages "${missing[@]}"; then
  line="sudo apt-get update && sudo apt-get install ${missing[*]}"
  [ ${#needed[@]} -eq 0 ] || fail "system packages are missing; install micromamba, which needs none, or on Debian or Ubuntu run: $line"
  echo "setup: maps of the fields will be left out until you run: $line" >&2
fi

echo "setup: creating .venv with $python"
[ -x .venv/bin/pip ] && .venv/bin/python -c '' 2>/dev/null || "$python" -m venv --clear .venv
.venv/bin/python -m pip install --quiet --no-deps --require-hashes -r requirements.lock
