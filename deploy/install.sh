#!/usr/bin/env bash
set -euo pipefail
umask 022

usage() {
    cat <<'END'
Installs or upgrades the gateway as a systemd service. Site files and state are kept.

Usage: install.sh [--from SOURCE] [--python PYTHON] [--prefix FOLDER]
       install.sh --rollback [--prefix FOLDER]

  --from SOURCE    A wheel, a checkout or a git+ URL. By default, the wheels beside this
                   script, with no network; failing those, the checkout that holds it.
  --python PYTHON  Python 3.11 or later (default: python3).
  --rollback       Go back to the release that ran before.
  --prefix FOLDER  A trial: put every file under FOLDER, add no user and start nothing.
END
}

fail() {
    echo "install.sh: $*" >&2
    exit 1
}

parse_arguments() {
    origin='' python=python3 prefix='' rollback=false
    while [ $# -gt 0 ]; do
        case $1 in
            --from | --python | --prefix) [ -n "${2:-}" ] || fail "$1 needs a value" ;;&
            --from) origin=$2 && shift ;;
            --python) python=$2 && shift ;;
            --prefix) prefix=$(realpath -m -- "$2") && shift ;;
            --rollback) rollback=true ;;
            -h | --help) usage && exit ;;
            *) fail "unknown argument $1; see --help" ;;
        esac
        shift
    done
    [ "$prefix" != / ] || fail "--prefix is for a trial; leave it out to install for real"
    [[ $prefix =~ ^[[:alnum:]/._+-]*$ ]] || fail "--prefix takes letters, digits and / . _ + -"
}

check_host() {
    [ -z "$prefix" ] || return 0
    [ "$EUID" -eq 0 ] || fail "run this with sudo, or try it out with --prefix"
    [ -d /run/systemd/system ] || fail "systemd is not running on this host"
}

# A trial leaves the host's systemd alone. SYSTEMCTL names a stand-in to call instead.
control() {
    if [ -n "$prefix" ]; then "${SYSTEMCTL:-true}" "$@"; else systemctl "$@"; fi 9>&-
}

build_release() {
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "$python is not Python 3.11 or later; name one with --python"
    release=$(mktemp -d "$home/releases/$(date -u +%Y%m%d-%H%M%S)-XXX")
    chmod 755 "$release"
    if [ -z "$origin" ] && [ -d "$kit/wheels" ]; then install_offline; else install_online; fi
    cp "$kit/host/gateway.service" "$kit/host/gateway-admin" "$kit/install.sh" "$release"
}

install_offline() {
    (cd "$kit" && sha256sum --check --quiet SHA256SUMS) || fail "$kit is damaged; copy it again"
    # pip runs from its own wheel, since Debian's Python comes without one.
    "$python" -m venv --without-pip "$release"
    local pip=("$kit"/wheels/pip-*.whl)
    PIP_CONFIG_FILE=/dev/null "$release/bin/python" "${pip[0]}/pip" --isolated install --quiet \
        --no-index --no-cache-dir --find-links "$kit/wheels" serial-protocol-gateway ||
        fail "the wheels did not install; are they for $("$python" -V) on $(uname -m)?"
}

install_online() {
    local constraints=$kit/constraints.txt
    [ -e "$constraints" ] || constraints=$kit/../constraints.txt
    "$python" -m venv "$release"
    "$release/bin/pip" install --quiet --disable-pip-version-check \
        --constraint "$constraints" "${origin:-$kit/..}" || fail "${origin:-$kit/..} did not install"
}

prepare_host() {
    local state=$prefix/var/lib/gateway
    [ -d "$state" ] || install -d -m 700 "$state"
    if [ -z "$prefix" ]; then
        getent group dialout >/dev/null || groupadd --system dialout
        getent passwd gateway >/dev/null || useradd --system --user-group --groups dialout \
            --home-dir "$state" --shell /usr/sbin/nologin gateway
        chown gateway:gateway "$state"
    fi
    seed 644 site.yaml /etc/gateway
    seed 600 secrets.env /etc/gateway
    seed 644 70-gateway-ports.rules /etc/udev/rules.d
    [ -e "$admin" ] || install -D "$kit/host/gateway-admin" "$admin"
}

# These files become the owner's, so they are never overwritten.
seed() {
    local mode=$1 name=$2 folder=$prefix$3
    [ ! -e "$folder/$name" ] || return 0
    install -D -m "$mode" /dev/null "$folder/$name.new"
    relocated "$kit/host/$name" >"$folder/$name.new"
    replace "$folder/$name"
}

relocated() {
    sed -E "s#([= -])(/(opt|etc|var/lib)/gateway)#\1$prefix\2#g" "$1"
}

# Each change is a rename of something already on the disk: the power may go at any moment.
replace() {
    sync --file-system "$(dirname "$1")"
    mv --no-target-directory "$1.new" "$1"
}

link() {
    mkdir -p "$(dirname "$2")" && ln -sfn "$1" "$2.new" && replace "$2"
}

switch_to() {
    mkdir -p "$(dirname "$unit")" &&
        relocated "$1/gateway.service" >"$unit.new" && replace "$unit" &&
        install "$1/gateway-admin" "$admin.new" && replace "$admin" &&
        link "$home/current/bin/gateway" "$prefix/usr/local/bin/gateway" &&
        link "$1" "$home/current" &&
        control daemon-reload
}

# `restart` returns once the gateway is ready. The same process must still run a little later.
restart() {
    local pid
    control restart gateway && pid=$(control show --property MainPID --value gateway) || return
    [ -n "$pid" ] || return 0 # a trial
    sleep 10
    [ "$pid" != 0 ] && [ "$(control show --property MainPID --value gateway)" = "$pid" ]
}

activate() {
    local new=$1 old older
    old=$(readlink "$home/current" || true)
    older=$(readlink "$home/previous" || true)
    GATEWAY_RELEASE=$new "$admin" check "$site" ||
        fail "$site does not pass that release's check; the service was not touched"

    # From here on, neither Ctrl-C nor a dropped SSH session may leave the service down.
    trap '' HUP INT TERM PIPE
    # First, so that --rollback still finds the old release after a power cut half-way.
    [ -z "$old" ] || link "$old" "$home/previous"
    if switch_to "$new" && { [ -n "$old" ] || control enable gateway; } && restart; then
        return
    fi
    local see="see: journalctl -u gateway"
    [ -n "$old" ] || fail "installed, but the gateway does not start; $see"
    if ! { switch_to "$old" && restart; }; then
        fail "THE GATEWAY IS DOWN: the old release does not start either; $see"
    fi
    if [ -n "$older" ]; then link "$older" "$home/previous"; else rm "$home/previous"; fi
    fail "that release did not stay up, so the old one runs again; $see"
}

remove_unused_releases() {
    local folder
    for folder in "$home"/releases/*; do
        [ "$folder" -ef "$home/current" ] || [ "$folder" -ef "$home/previous" ] || rm -rf "$folder"
    done
}

main() {
    parse_arguments "$@"
    check_host
    kit=$(dirname "$(realpath "$0")")
    home=$prefix/opt/gateway
    site=$prefix/etc/gateway/site.yaml
    unit=$prefix/etc/systemd/system/gateway.service
    admin=$prefix/usr/local/bin/gateway-admin

    mkdir -p "$home/releases"
    exec 9>"$home/lock"
    flock --nonblock 9 || fail "another install is running"
    trap remove_unused_releases EXIT

    if $rollback; then
        release=$(readlink -e "$home/previous") || fail "there is no earlier release to go back to"
    else
        [ -d "$kit/host" ] || fail "this copy only rolls back; upgrade with the new release's script"
        build_release
        prepare_host
    fi
    activate "$release"
    echo "The current release is $release."
    echo "Its site file is $site."
}

main "$@"
