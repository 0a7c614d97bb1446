# Activate the conda environment in $_lagmix_prefix, as a virtual environment's script would:
#   . .venv/bin/activate
# The command `deactivate` undoes this.

if command -v deactivate >/dev/null 2>&1 && [ -n "${VIRTUAL_ENV:-}" ]; then
  deactivate
fi

deactivate() {
  PATH=$_lagmix_old_path
  PS1=$_lagmix_old_prompt
  unset VIRTUAL_ENV _lagmix_old_path _lagmix_old_prompt
  unset -f deactivate
  hash -r 2>/dev/null || true
}

_lagmix_old_path=$PATH
_lagmix_old_prompt=${PS1:-}
export VIRTUAL_ENV="$_lagmix_prefix"
export PATH="$_lagmix_prefix/bin:$PATH"
PS1="(.venv) ${PS1:-}"
unset _lagmix_prefix
hash -r 2>/dev/null || true
