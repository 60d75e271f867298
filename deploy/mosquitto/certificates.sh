#!/usr/bin/env bash
# Makes a private certificate authority, and the certificates of a broker and its clients.
set -euo pipefail
umask 077

# A rack runs unattended for years, and an expired certificate would silence it.
readonly DAYS=7300

usage() {
    cat >&2 <<END
Usage: $0 FOLDER broker NAME...    the names and addresses by which clients reach the broker
       $0 FOLDER client LOGIN...   an agent's id, @host or @viewer
The authority is made in FOLDER at the first call.
END
    exit 2
}

fail() {
    echo "Error: $1" >&2
    exit 2
}

# Arguments: the files' stem, the common name, and further arguments of `openssl req`.
make_certificate() {
    local stem=$folder/$1 name=$2 output
    shift 2
    [[ ! -e $stem.key ]] || fail "$stem.key exists; to replace it, remove it first"
    if ! output=$(openssl req -x509 -config /dev/null -utf8 -days "$DAYS" -subj "/CN=$name" -nodes \
        -newkey ec -pkeyopt ec_paramgen_curve:P-256 -keyout "$stem.key" -out "$stem.crt" \
        -addext subjectKeyIdentifier=hash "$@" 2>&1); then
        rm -f "$stem.key"
        fail "$output"
    fi
    chmod 644 "$stem.crt"
    echo "Wrote $stem.crt and $stem.key"
}

make_signed() {
    make_certificate "$@" -CA "$folder/ca.crt" -CAkey "$folder/ca.key" -addext authorityKeyIdentifier=keyid \
        -addext basicConstraints=critical,CA:FALSE -addext keyUsage=critical,digitalSignature
}

make_broker() {
    local name names=DNS:localhost,IP:127.0.0.1
    for name; do
        if [[ $name =~ ^[0-9.]+$|: ]]; then names+=,IP:$name; else names+=,DNS:$name; fi
    done
    make_signed broker "ASTD broker" -addext extendedKeyUsage=serverAuth -addext "subjectAltName=$names"
}

[[ $# -ge 3 && $2 =~ ^(broker|client)$ ]] || usage
folder=$1 kind=$2
shift 2
for name; do
    [[ -n $name && ! $name =~ [/+#,=\\[:space:]] ]] || fail "'$name' cannot be a login or a host's name"
done
mkdir -p "$folder"
[[ -e $folder/ca.key ]] || make_certificate ca "ASTD authority" \
    -addext basicConstraints=critical,CA:TRUE -addext keyUsage=critical,keyCertSign,cRLSign
if [[ $kind == broker ]]; then
    make_broker "$@"
else
    for name; do make_signed "$name" "$name" -addext extendedKeyUsage=clientAuth; done
fi
