#!/usr/bin/env bash
# Gathers, on a machine with a network, all that install.sh needs on one without.
set -euo pipefail

usage() {
    cat >&2 <<END
Usage: $0 FOLDER [--machine aarch64|armv7l|x86_64] [--python-version 3.11] [--extras host,visa] [--small]
FOLDER must be new. The machine and the version are the target's: see uname -m and python3 -V there.
--small leaves out the libraries that only the agent's fit needs. It is the default for armv7l.
END
    exit 2
}

fail() {
    echo "Error: $1" >&2
    exit 2
}

here=$(cd "$(dirname "$0")" && pwd)
machine=aarch64 version=3.11 extras="" size=full
[[ ${1:--} != -* && ! -e $1 ]] || usage
folder=$1
shift
while (($#)); do
    if [[ $1 == --small ]]; then
        size=small
        shift
        continue
    fi
    (($# >= 2)) || usage
    case $1 in
    --machine) machine=$2 ;;
    --python-version) version=$2 ;;
    --extras) extras=$2 ;;
    *) usage ;;
    esac
    shift 2
done
case $machine in
aarch64 | x86_64) ;;
arm64) machine=aarch64 ;;
amd64) machine=x86_64 ;;
armv7l | armhf) machine=armv7l size=small ;;
*) fail "a bundle can be made for aarch64, armv7l or x86_64, and '$machine' is none of them" ;;
esac
if [[ $size == small && ,$extras, =~ ,(host|demo), ]]; then
    fail "a small bundle, as for a 32-bit system, holds an agent alone. The host needs a full one, for 64 bits."
fi

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export PIP_DISABLE_PIP_VERSION_CHECK=1
python3 -m venv "$scratch/tools"
pip=$scratch/tools/bin/pip
cp -r "$here" "$scratch/bundle"
"$pip" install --quiet uv
"$pip" wheel --quiet --no-deps --wheel-dir "$scratch/bundle/wheels" "$here/.."
wheel=$(echo "$scratch"/bundle/wheels/astd-*.whl)

# pip would choose among the pins by this machine's Python, so uv lists those of the target.
# It knows no 32-bit ARM, which needs the same packages as 64-bit ARM.
IFS=, read -ra extra_list <<<"$extras"
python3 -I "$here/libraries.py" "$wheel" "$size" "${extra_list[@]}" |
    "$scratch/tools/bin/uv" pip compile - --quiet --no-header --no-annotate \
        --constraint "$here/constraints.txt" --python-version "$version" --only-binary :all: \
        --python-platform "${machine/armv7l/aarch64}-manylinux_2_36" >"$scratch/needed.txt"

# Debian 12 has glibc 2.36, and so runs wheels that were built for it or an earlier one.
platforms=(--platform "manylinux2014_$machine")
for glibc in {17..36}; do platforms+=(--platform "manylinux_2_${glibc}_$machine"); done

download_wheels() {
    "$pip" download --quiet --only-binary :all: --python-version "$version" "${platforms[@]}" \
        --dest "$scratch/bundle/wheels" "$@"
}

# The target builds such a library itself, so it also needs the tools that the source names.
download_source() {
    rm -rf "$scratch/source"
    "$pip" download --quiet --no-deps --no-binary "${1%%=*}" --dest "$scratch/source" "$1"
    tar --extract --to-stdout --wildcards --no-wildcards-match-slash --file "$scratch"/source/* '*/pyproject.toml' |
        python3 -Ic 'import sys, tomllib
print(*tomllib.load(sys.stdin.buffer)["build-system"]["requires"], sep="\n")' >"$scratch/tools.txt"
    download_wheels --requirement "$scratch/tools.txt"
    mv "$scratch"/source/* "$scratch/bundle/wheels"
    echo "There is no wheel of $1 for $machine. The target will build it, and needs: gcc python3-dev libffi-dev"
}

if [[ $machine == armv7l ]]; then
    while read -r pin; do
        download_wheels --no-deps "$pin" 2>/dev/null || download_source "$pin"
    done <"$scratch/needed.txt"
else
    download_wheels --no-deps --requirement "$scratch/needed.txt"
fi
# This tells install.sh not to look for the large libraries.
[[ $size == full ]] || touch "$scratch/bundle/small"

mv "$scratch/bundle" "$folder"
echo "Copy $folder to the machine, and run there: sudo bash $(basename "$folder")/install.sh${extras:+ --extras $extras}"
