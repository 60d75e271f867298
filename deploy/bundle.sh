#!/usr/bin/env bash
# Gathers, on a machine with a network, all that install.sh needs on one without.
set -euo pipefail

usage() {
    cat >&2 <<END
Usage: $0 FOLDER [--machine aarch64|x86_64] [--python-version 3.11] [--extras host,visa]
FOLDER must be new. The machine and the version are the target's: see uname -m and python3 -V there.
END
    exit 2
}

here=$(cd "$(dirname "$0")" && pwd)
machine=aarch64 version=3.11 extras=""
[[ ${1:--} != -* && ! -e $1 ]] || usage
folder=$1
shift
while (($#)); do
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
*)
    echo "Error: ASTD needs a 64-bit system, aarch64 or x86_64, and '$machine' is neither. Its libraries are" \
        "not published for 32-bit systems. On a Raspberry Pi, install the 64-bit Raspberry Pi OS." >&2
    exit 2
    ;;
esac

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
echo "astd[$extras] @ file://$wheel" | "$scratch/tools/bin/uv" pip compile - --quiet --no-emit-package astd \
    --constraint "$here/constraints.txt" --python-version "$version" --only-binary :all: \
    --python-platform "$machine-manylinux_2_36" >"$scratch/needed.txt"

# Debian 12 has glibc 2.36, and so runs wheels that were built for it or an earlier one.
platforms=(--platform "manylinux2014_$machine")
for glibc in {17..36}; do platforms+=(--platform "manylinux_2_${glibc}_$machine"); done
"$pip" download --quiet --no-deps --only-binary :all: --python-version "$version" "${platforms[@]}" \
    --dest "$scratch/bundle/wheels" --requirement "$scratch/needed.txt"

mv "$scratch/bundle" "$folder"
echo "Copy $folder to the machine, and run there: sudo bash $(basename "$folder")/install.sh${extras:+ --extras $extras}"
