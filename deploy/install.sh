#!/usr/bin/env bash
# Installs or upgrades ASTD as a service on Debian or Raspberry Pi OS. See docs/install.md.
#
# Each release gets its own environment under /opt/astd/releases, and is tried there before one rename
# makes it current. So a failure or a power cut at any step leaves a whole release in use.
set -euo pipefail
umask 022

here=$(cd "$(dirname "$0")" && pwd)
roles=() extras=() restart=() wheels="" config="" agent_id="" prefix="" python=python3 pinned=yes
size="" is_32_bit=""

usage() {
    cat <<END
Usage: sudo $0 [agent] [host] [OPTION]...
With no role, it upgrades what is installed; on a new machine, it installs the agent.

  --config FILE   start the agent with a copy of this configuration and its readings
  --id NAME       the agent's id in the sample configuration, if there is no --config
  --extras LIST   optional parts, such as visa,modbus,snmp; later upgrades keep them
  --small         leave out the libraries that only the agent's fit needs; later upgrades keep this
  --full          put those libraries back
  --wheels DIR    install from this folder, with no network (see bundle.sh)
  --unpinned      take the newest dependencies, not those in constraints.txt
  --python PATH   the Python to use, 3.11 or later
  --prefix DIR    install under DIR, and leave this machine's own users and services alone
END
}

fail() {
    echo "Error: $1" >&2
    exit "${2:-1}"
}

read_arguments() {
    while (($#)); do
        case $1 in
        agent | host) roles+=("$1") ;;
        --unpinned) pinned="" ;;
        --small | --full) size=${1#--} ;;
        -h | --help) usage && exit ;;
        --config | --id | --extras | --wheels | --python | --prefix)
            [[ -n ${2:-} ]] || fail "$1 needs a value" 2
            set_option "$1" "$2"
            shift
            ;;
        *) fail "'$1' is not known; see $0 --help" 2 ;;
        esac
        shift
    done
}

set_option() {
    case $1 in
    --config) config=$2 roles+=(agent) ;;
    --id) agent_id=$2 ;;
    --extras) IFS=, read -ra extras <<<"$2" ;;
    --wheels) wheels=$2 ;;
    --python) python=$2 ;;
    --prefix) prefix=$(realpath -m "$2") ;;
    esac
}

check_machine() {
    [[ -n $prefix || $EUID -eq 0 ]] || fail "this needs root; run it with sudo" 2
    [[ $prefix =~ ^[[:alnum:]/._+-]*$ ]] || fail "--prefix must have no spaces or special signs" 2
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
        fail "$python is not Python 3.11 or later; use Debian 12 or later, or name one with --python"
    # The 32-bit Raspberry Pi OS often runs a 64-bit kernel, so uname alone does not tell.
    if [[ $(uname -m) =~ ^(armv|i.86) ]] || ! "$python" -c 'import sys; sys.exit(sys.maxsize < 2**32)'; then
        is_32_bit=yes
    fi
    "$python" -c 'import ensurepip' 2>/dev/null || fail "venv is missing; run: sudo apt install python3-venv"
    command -v systemd-sysusers >/dev/null || fail "systemd is missing, and the services need it"
    [[ -n $prefix || ! $(realpath "$(command -v "$python")") =~ ^/(home|root)/ ]] ||
        fail "$python lies in a home folder, which services cannot see; give --python /usr/bin/python3" 2
}

has_role() { [[ " ${roles[*]} " == *" $1 "* ]]; }

has_extra() { [[ " ${extras[*]} " == *" $1 "* ]]; }

settle_size() {
    if has_extra host || has_extra demo; then
        [[ -z $is_32_bit ]] || fail "the host needs a 64-bit system, as its libraries are not published for \
32-bit ones. The agent alone runs here. Nothing was changed."
        [[ $size != small ]] || fail "--small is for an agent alone, as the host needs the large libraries" 2
        size=full
    fi
    [[ -z $size ]] || return 0
    if [[ -e $opt/current/size ]]; then
        size=$(<"$opt/current/size")
    elif [[ -n $is_32_bit || -e $here/small ]]; then
        size=small
    else
        size=full
    fi
}

# An upgrade keeps every role and extra that is there.
settle_choices() {
    local role extra
    for role in agent host; do
        [[ ! -e $units/astd-$role.service ]] || roles+=("$role")
    done
    ((${#roles[@]})) || roles=(agent)
    mapfile -t roles < <(printf '%s\n' "${roles[@]}" | sort -u)
    [[ ! -e $opt/current/extras ]] || mapfile -t -O "${#extras[@]}" extras <"$opt/current/extras"
    ! has_role host || extras+=(host)
    mapfile -t extras < <(printf '%s\n' "${extras[@]}" | sort -u | grep .)
    for extra in "${extras[@]}"; do
        [[ $extra =~ ^(host|visa|modbus|snmp|postgres|demo)$ ]] ||
            fail "there is no extra '$extra'; choose from visa, modbus, snmp, postgres, host and demo" 2
    done
    settle_size
    [[ -z $config || -f $config ]] || fail "$config is not a file" 2
    [[ -z $config || ! -e $agent_config ]] ||
        echo "Keeping $agent_config; to use $config instead, remove it and run this again."
}

# One pip serves all releases. It is made anew when the system's Python has changed under it.
pip() {
    "$opt/pip/bin/python" -c 'import pip.__main__' 2>/dev/null || "$python" -m venv --clear "$opt/pip"
    "$opt/pip/bin/python" -m pip "$@"
}

# ASTD itself is always named by its path: a package of that name in an index may be someone else's.
find_wheel() {
    local found
    [[ -n $wheels || ! -d $here/wheels ]] || wheels=$here/wheels
    if [[ -z $wheels ]]; then
        [[ -f $here/../pyproject.toml ]] || fail "$here is not in a checkout of ASTD; give --wheels" 2
        echo "Building ASTD from $(dirname "$here")"
        pip wheel --quiet --no-deps --wheel-dir "$scratch" "$here/.." ||
            fail "ASTD could not be built; with no network, install from a folder made by bundle.sh"
    fi
    found=("${wheels:-$scratch}"/astd-*.whl)
    [[ ${#found[@]} -eq 1 && -f ${found[0]} ]] || fail "$wheels must hold exactly one astd-*.whl" 2
    wheel=$(realpath "${found[0]}")
}

# The name covers all that goes into a release, so running this again with the same inputs builds nothing.
release_name() {
    local version digest
    version=$(basename "$wheel" | cut -d- -f2)
    digest=$({
        cat "$wheel" "$here/constraints.txt" "$here/libraries.py" "$here"/systemd/*
        echo "${extras[*]} $size $pinned $("$python" -VV)"
    } | sha256sum | cut -c1-10)
    echo "$version-$digest"
}

install_packages() {
    local flags=(--quiet --no-cache-dir --no-compile --prefer-binary)
    [[ -z $wheels ]] || flags+=(--no-index --find-links "$wheels")
    [[ -z $pinned ]] || flags+=(--constraint "$here/constraints.txt")
    pip --python "$release/bin/python" install "${flags[@]}" "$@"
}

has_compiler() {
    local headers
    headers=$("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')
    gcc --version &>/dev/null && [[ -e $headers/Python.h ]]
}

# For 32-bit systems some indexes have a wheel of every library, and others only the source of a few.
check_compiler() {
    [[ -n $is_32_bit ]] || return 0
    ! install_packages --dry-run --only-binary :all: --requirement "$scratch/libraries.txt" 2>/dev/null || return 0
    has_compiler || fail "no wheel of msgspec or another library was found for this 32-bit system, so it must be \
built. Run: sudo apt install gcc python3-dev libffi-dev. Then run this again. Nothing was changed."
    echo "Building the libraries that have no wheel for this 32-bit system."
}

build_release() {
    local bundle_flags=""
    echo "Installing into $release; on a Raspberry Pi this takes some minutes."
    rm -rf "$release"
    "$python" -m venv --without-pip "$release"
    "$python" -I "$here/libraries.py" "$wheel" "$size" "${extras[@]}" >"$scratch/libraries.txt"
    check_compiler
    [[ $size == small ]] || bundle_flags=", without --small"
    install_packages --requirement "$scratch/libraries.txt" ||
        fail "the packages could not be installed, as pip says above. Nothing was changed.${wheels:+
The bundle must be made with the same extras$bundle_flags, for $(uname -m) and $("$python" -V).}"
    install_packages --no-deps "$wheel" || fail "$wheel could not be installed. Nothing was changed."
    # pip would use one core, and compile the libraries' own tests too. Like pip, this skips what fails.
    "$release/bin/python" -m compileall -qq -j 0 -x '/site-packages/.*/tests/' "$release/lib" || true
    cp -r "$here/systemd" "$release/systemd"
    echo "$size" >"$release/size"
    sync -f "$release"
    # Written last, as it also marks the release as whole.
    printf '%s\n' "${extras[@]}" >"$release/extras"
}

as_service() {
    if [[ -n $prefix ]]; then "$@"; else (cd / && runuser -u astd-agent -- "$@"); fi
}

# --read also names the readings that the new release refuses or converts. It runs the configured commands,
# so it gets only the service's rights. Where those do not suffice, the plain check stands.
validate_in_place() {
    local validate=("$release/bin/astd-agent" validate --config "$agent_config")
    as_service "${validate[@]}" --read >"$scratch/validated" 2>&1 || { "${validate[@]}"; return; }
    cat "$scratch/validated"
}

try_release() {
    "$release/bin/astd-agent" run --help >/dev/null || fail "the new agent does not run. Nothing was changed."
    if has_role host; then
        "$release/bin/astd" serve --help >/dev/null || fail "the new host does not run. Nothing was changed."
    fi
    if has_role agent && [[ -e $agent_config ]]; then
        validate_in_place || fail "fix $agent_config, and run this again. Nothing was changed."
    fi
}

database_of() {
    "$release/bin/python" -Ic 'import pathlib, sys
from astd_agent.config.load import load_config
print(load_config(pathlib.Path(sys.argv[1])).database.resolve())' "$1"
}

# The service can write only under /var/lib/astd-agent, so the database moves there.
adopt_config() {
    local draft=$etc/agent.toml.new
    "$release/bin/astd-agent" validate --config "$config" || exit
    "$release/bin/python" -Ic 'import re, sys
data = open(sys.argv[1], "rb").read()
text = data.decode("utf-16" if b"\0" in data else "utf-8-sig")
text = re.sub(r"(?m)^\s*database\s*=.*\n", "", text.replace("\r\n", "\n"))
text = re.sub(r"(?m)^\s*\[agent\].*\n", lambda line: f"{line[0]}database = \"{sys.argv[2]}\"\n", text)
sys.stdout.buffer.write(text.encode())' "$config" "$agent_database" >"$draft"
    "$release/bin/astd-agent" validate --config "$draft" >/dev/null ||
        fail "copy the files that $config names into $etc, and run this again" 2
    if [[ -e $(database_of "$config") && ! -e $agent_database ]]; then
        "$release/bin/astd-agent" backup --config "$config" "$agent_database"
    fi
    mv "$draft" "$agent_config"
}

set_up_agent() {
    if [[ ! -e $agent_config && -n $config ]]; then
        adopt_config
    elif [[ ! -e $agent_config ]]; then
        "$release/bin/astd-agent" init --config "$agent_config" --database "$agent_database" \
            ${agent_id:+--id "$agent_id"} >/dev/null
    fi
    [[ $(database_of "$agent_config") == "$(realpath -m "$(dirname "$agent_database")")"/* ]] ||
        echo "Warning: the service can write only under /var/lib/astd-agent; set database in $agent_config."
    if has_extra visa; then
        install -Dm644 -t "$prefix/etc/udev/rules.d" "$here/60-astd-usbtmc.rules"
    fi
}

set_up_roles() {
    local role
    for role in "${roles[@]}"; do
        printf 'g dialout 20\nu astd-%s - "ASTD %s" /var/lib/astd-%s\n' "$role" "$role" "$role" |
            systemd-sysusers ${prefix:+--root "$prefix"} -
        [[ -d $prefix/var/lib/astd-$role ]] || install -dm750 "$prefix/var/lib/astd-$role"
    done
    ! has_role agent || set_up_agent
    if has_role host && [[ ! -e $etc/host.env ]]; then
        (umask 077 && under_prefix <"$here/host.env" >"$etc/host.env")
    fi
}

under_prefix() { sed -E "s#(/opt/astd|/etc/astd|/var/lib/astd)#$prefix\\1#g"; }

# Arguments: the path and the mode. The text comes from standard input.
replace_file() {
    mkdir -p "$(dirname "$1")"
    under_prefix >"$1.new"
    chmod "$2" "$1.new"
    sync "$1.new"
    mv "$1.new" "$1"
}

is_booted() { [[ -d $prefix/run/systemd/system ]]; }

make_current() {
    local file
    ln -sfn "$1" "$opt/current.new"
    mv -T "$opt/current.new" "$opt/current"
    for file in "${roles[@]/%/.service}"; do
        replace_file "$units/astd-$file" 644 <"$1/systemd/astd-$file"
    done
    for file in astd-agent astd-sim astd; do
        replace_file "$prefix/usr/local/bin/$file" 755 <"$here/launcher.sh"
    done
    ! is_booted || systemctl daemon-reload
}

# A new service is enabled unless it has only the sample to go on. One that was stopped stays so.
choose_services() {
    local role unit
    for role in "${roles[@]}"; do
        unit=astd-$role.service
        if [[ $role == agent && $agent_config_is_new ]]; then
            [[ -z $config ]] || enable+=("$unit")
        elif [[ ! -e $units/$unit ]]; then
            enable+=("$unit")
        elif [[ $release != "$before" ]] && is_booted && is_running "$unit"; then
            restart+=("$unit")
            note_database "$role"
        fi
    done
}

is_running() { [[ $(systemctl is-active "$1") =~ ^(active|activating|reloading)$ ]]; }

# A store in PostgreSQL is no file, and is left out.
note_database() {
    local file
    if [[ $1 == agent ]]; then
        file=$(database_of "$agent_config")
    else
        # shellcheck source=/dev/null
        file=$(. "$etc/host.env" && echo "${ASTD_DATABASE:-}")
    fi
    [[ ! -f $file ]] || databases+=("$(realpath "$file")")
}

# Arguments: a command such as mv, a database, and its new name. SQLite's logs belong with their database.
with_logs() {
    local ending
    rm -f "$3"{,-wal,-shm,-journal}
    for ending in -wal -journal ""; do
        [[ ! -e $2$ending ]] || $1 "$2$ending" "$3$ending" || return
    done
}

# A new release may migrate a database before it fails, and the old one would then refuse that file.
stop_and_copy_databases() {
    local file
    ((${#restart[@]})) || return 0
    is_stopped=yes
    systemctl stop "${restart[@]}"
    for file in "${databases[@]}"; do
        with_logs "cp --archive" "$file" "$file.before-upgrade" ||
            fail "$file could not be copied; make room for a copy beside it. Nothing was changed."
        sync -f "$file"
    done
}

go_back() {
    local file log="see: journalctl -u 'astd-*'"
    [[ -d $before ]] || fail "the service did not start; $log"
    systemctl stop "${restart[@]}"
    for file in "${databases[@]}"; do
        if ! cmp --silent "$file" "$file.before-upgrade" || [[ -e $file-wal ]]; then
            echo "Putting back $file; what the new release made of it is kept as $file.failed-upgrade"
            with_logs mv "$file" "$file.failed-upgrade"
            with_logs mv "$file.before-upgrade" "$file"
        fi
    done
    make_current "$before"
    systemctl restart "${restart[@]}" || fail "neither the new release nor the old one starts; $log"
    fail "the new release did not start, so the old one is back in use; $log"
}

# `systemctl restart` returns once the service has reported that it is ready.
start_services() {
    ((${#restart[@]} == 0)) || systemctl restart "${restart[@]}" || go_back
    is_stopped=""
    ((${#enable[@]})) || return 0
    systemctl ${prefix:+--root "$prefix"} --quiet enable "${enable[@]}"
    ! is_booted || systemctl restart "${enable[@]}" || fail "it did not start; see: journalctl -u 'astd-*'"
}

# The release before this one stays, to go back to.
remove_old_releases() {
    local old
    [[ $release != "$before" ]] || return 0
    for old in "$opt"/releases/*; do
        [[ $old == "$release" || $old == "$before" ]] || rm -rf "$old"
    done
}

# This runs however the installer ends, so that a lost terminal leaves no service stopped.
clean_up() {
    local file
    [[ -z $is_stopped ]] || systemctl start --no-block "${restart[@]}" || true
    for file in "${databases[@]}"; do
        [[ ! -e $file ]] || rm -f "$file.before-upgrade"{,-wal,-journal}
    done
    rm -rf "$scratch" "$etc/agent.toml.new"
    [[ $size == full ]] || rm -rf "$opt/pip"
    [[ -z $is_new_build || $(readlink "$opt/current") == "$release" ]] || rm -rf "$release"
}

say_what_next() {
    echo "ASTD $(basename "$release") is installed: ${roles[*]}."
    [[ $size == full ]] || echo "It is the small install, which forecasts with the usual smoothing constants."
    if [[ $agent_config_is_new && -z $config ]] && has_role agent; then
        cat <<END
The agent has only a sample configuration, so it is not running yet. Next:
  sudoedit $agent_config
  sudo astd-agent check
  sudo systemctl enable --now astd-agent
END
    elif has_role agent; then
        echo "To see how the agent is doing: sudo astd-agent status"
    fi
    ! has_role host || echo "The host's broker and dashboard are set in $etc/host.env."
}

read_arguments "$@"
check_machine
opt=$prefix/opt/astd etc=$prefix/etc/astd units=$prefix/etc/systemd/system
agent_config=$etc/agent.toml agent_database=$prefix/var/lib/astd-agent/agent.db
enable=() databases=() is_stopped="" is_new_build="" agent_config_is_new=""
[[ -e $agent_config ]] || agent_config_is_new=yes
settle_choices

mkdir -p "$opt/releases" "$etc"
exec 9>"$opt/lock"
flock --nonblock 9 || fail "another installation is under way"
scratch=$(mktemp -d)
trap clean_up EXIT
export PIP_DISABLE_PIP_VERSION_CHECK=1

find_wheel
before=$(readlink "$opt/current" || true)
release=$opt/releases/$(release_name)
if [[ ! -e $release/extras ]]; then
    is_new_build=yes
    build_release
fi
try_release
set_up_roles
choose_services
stop_and_copy_databases
make_current "$release"
start_services
remove_old_releases
say_what_next
