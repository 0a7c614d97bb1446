# Activate the conda environment in $_lagmix_prefix, as a virtual environment's script would:
#   . .venv/bin/activate
# The command `deactivate` undoes this. Other environments' scripts do too, by the variables' names.

if command -v deactivate >/dev/null 2>&1 && [ -n "${VIRTUAL_ENV:-}" ]; then
  deactivate
fi

deactivate() {
  PATH=$_OLD_VIRTUAL_PATH
  PS1=$_OLD_VIRTUAL_PS1
  unset VIRTUAL_ENV _OLD_VIRTUAL_PATH _OLD_VIRTUAL_PS1
  unset -f deactivate
  hash -r 2>/dev/null || true
}

_OLD_VIRTUAL_PATH=$PATH
_OLD_VIRTUAL_PS1=${PS1:-}
export VIRTUAL_ENV="$_lagmix_prefix"
export PATH="$_lagmix_prefix/bin:$PATH"
PS1="(.venv) ${PS1:-}"
unset _lagmix_prefix
hash -r 2>/dev/null || true
