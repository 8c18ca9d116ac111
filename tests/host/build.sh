#!/usr/bin/env bash
# Builds one part of the test host in the current folder, from this machine's own package sources.
set -euo pipefail

checkout=$(realpath "$(dirname "$0")/../..")

# debian SUITE TARGET [OPTION...]
debian() {
    local suite=$1 target=$2 mirror
    shift 2
    # shellcheck disable=SC2016 # apt fills it in
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Codename: bookworm' | sed -n 1p)
    [ -n "$mirror" ] || { echo "apt knows no mirror of Debian 12; run apt-get update" >&2; exit 1; }
    # A mount namespace of its own, so that an interrupted build leaves nothing mounted.
    unshare --mount mmdebstrap --dpkgopt='path-exclude=/usr/share/doc/*' \
        --dpkgopt='path-exclude=/usr/share/locale/*' "$@" "$suite" "$target" "$mirror"
}

# No pip and no python3-venv: the offline kit must do without.
system() {
    INITRD=No debian bookworm root --variant=apt \
        --include=linux-image-amd64,tiny-initramfs,systemd-sysv,udev,dbus,kmod,python3,docker.io \
        --include=iproute2
    chroot root mktirfs -o /initrd -m no -M no \
        --include-modules=virtio_pci,virtio_blk,crc32c_generic,ext4 "$(ls root/lib/modules)"
    systemctl --root=root disable docker.service docker.socket containerd.service
    systemctl --root=root mask getty.target timers.target e2scrub_reap.service
    echo '/dev/vda / ext4 defaults 0 0' >root/etc/fstab
    echo guest >root/etc/hostname
    echo '127.0.0.1 localhost guest' >root/etc/hosts
    : >root/etc/resolv.conf
}

# Debian's Python stands in for the Dockerfile's base image, so that no image registry is needed.
base() {
    debian bookworm base.tar --variant=apt --include=python3-venv,python-is-python3,ca-certificates
}

# Debian 13's, since Debian 12's is too old for the compose file.
compose() {
    debian trixie root --variant=extract --include=docker-compose
    cp --dereference root/usr/libexec/docker/cli-plugins/docker-compose .
    rm -r root
}

arm64() {
    debian bookworm root --variant=extract --architectures=arm64 --include=python3,libstdc++6
    rm -rf root/{dev,proc,sys,tmp} # qemu-user would prefer them to the real ones
}

# disk [KIT]: the system, with that kit installed. It takes seconds here, and minutes in the guest.
disk() {
    cp --archive --link ../system/root root
    cp -R --remove-destination "$checkout/tests/host/guest/." root
    systemctl --root=root enable test-shell.service systemd-networkd.service
    systemctl --root=root mask systemd-networkd-wait-online.service
    if [ $# -gt 0 ]; then
        cp -R "$1" root/tmp/kit
        mkdir -p root/run/systemd/system
        SYSTEMD_OFFLINE=1 unshare --net chroot root bash /tmp/kit/install.sh
        rm -r root/tmp/kit root/run/systemd/system
    fi
    mke2fs -q -t ext4 -E lazy_itable_init=0 -d root disk 4G
    rm -r root
}

# The offline kit of an earlier release, made as its Makefile does.
released() {
    git -C "$checkout" archive --prefix=source/ "$1" | tar -x
    make -C source wheels VENV="$2" INSTALLED=
    mv source/dist/gateway-offline kit
}

# image KIT PYTHON: the Dockerfile's image. Its pip takes the kit's wheels, in place of an index.
image() {
    local buildah=(buildah --root "$PWD/storage" --runroot "$PWD/run" --storage-driver vfs) base
    "$2" -m pip download --quiet --disable-pip-version-check --dest wheels \
        --constraint "$checkout/constraints.txt" hatchling
    cp "$1"/wheels/* wheels
    rm wheels/serial_protocol_gateway-*
    printf '[global]\nno-index = true\nfind-links = /wheels\n' >pip.conf
    base=$("${buildah[@]}" from scratch)
    "${buildah[@]}" add --quiet "$base" ../base/base.tar /
    "${buildah[@]}" add --quiet "$base" pip.conf /etc/pip.conf
    "${buildah[@]}" config --env PATH=/usr/sbin:/usr/bin "$base"
    "${buildah[@]}" commit --quiet --rm "$base" python:3.11-slim
    mkdir media
    cp ../compose/docker-compose media
    "${buildah[@]}" bud --isolation chroot --pull-never --format docker \
        --volume "$PWD/wheels:/wheels:ro" --file "$checkout/deploy/container/Dockerfile" \
        --tag docker-archive:media/image.tar:serial-protocol-gateway:local "$checkout"
    rm -rf storage run
}

# arm64_gateway KIT PYTHON: the kit's wheel and what it needs, as the docs fetch them for a board.
arm64_gateway() {
    "$2" -m pip install --quiet --disable-pip-version-check --target packages \
        --platform manylinux2014_aarch64 --platform manylinux_2_28_aarch64 --only-binary :all: \
        --constraint "$checkout/constraints.txt" "$1"/wheels/serial_protocol_gateway-*.whl
    "$2" -m compileall -q ../arm64/root/usr/lib/python3.*
}

"$@"
