#!/bin/sh
# The container's entry point. Nothing of the package ever runs as the host's root.
set -eu

# Under rootless Docker or Podman, root in here is the user outside, who already owns the folder.
is_hosts_root() { [ "$(id -u)" = 0 ] && grep -Eq '^ *0 +0 ' /proc/self/uid_map; }

if is_hosts_root; then
  # Docker creates a missing host folder for root. Otherwise its owner is the one to write there.
  [ "$(stat -c %u /results)" != 0 ] || chown lagmix:lagmix /results 2>/dev/null || true
  user=$(stat -c %u /results)
  group=$(stat -c %g /results)
  # Some shared folders ignore chown and let anyone write. To start again as root would never end.
  if [ "$user" = 0 ]; then
    user=$(id -u lagmix)
    group=$(id -g lagmix)
  fi
  exec setpriv --reuid "$user" --regid "$group" --clear-groups --no-new-privs /bin/sh "$0" "$@"
fi

HOME=$(mktemp -d)
export HOME
case "${1:-}" in
  sweep | certify | effective | bound | check) exec mpirun -n "$RANKS" lagmix "$@" ;;
  report | mesh) exec lagmix "$@" ;;
  example) cd /results && exec lagmix "$@" ;;
  notebook)
    mkdir -p /results/notebooks
    cp --update=none /opt/lagmix/notebooks/* /results/notebooks
    cd /results/notebooks
    shift
    # A published port reaches only a server that listens on all of the container's addresses.
    mkdir "$HOME/.jupyter"
    echo '{"ServerApp": {"ip": "0.0.0.0"}}' >"$HOME/.jupyter/jupyter_server_config.json"
    exec jupyter lab --no-browser "$@"
    ;;
  lagmix | mpirun | python | bash | sh) exec "$@" ;;
  *) exec mpirun -n "$RANKS" python -m lagmix_fenicsx.sweep "$@" ;;
esac
