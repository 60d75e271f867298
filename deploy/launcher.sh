#!/bin/sh
# Installed as astd, astd-agent and astd-sim: runs that command of the current release, with the settings
# of this machine's service unless others are at hand.
if [ -e /etc/astd/agent.toml ]; then
    export ASTD_SERVICE_CONFIG=/etc/astd/agent.toml
    if [ -z "${ASTD_CONFIG:-}" ] && [ ! -e astd.toml ] && [ "${1:-}" != init ]; then
        export ASTD_CONFIG="$ASTD_SERVICE_CONFIG"
    fi
fi
if [ -z "${ASTD_DATABASE:-}" ] && [ -r /etc/astd/host.env ]; then
    set -a
    # shellcheck source=/dev/null
    . /etc/astd/host.env
    set +a
fi
exec "/opt/astd/current/bin/${0##*/}" "$@"
