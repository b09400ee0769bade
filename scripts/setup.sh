#!/usr/bin/env bash
# Usage: setup.sh build|test|cluster
# Installs what building, or testing too, needs and this machine lacks. Where it cannot install, it names the packages.
set -euo pipefail
cd "$(dirname "$0")/.."
PATH=$PATH:/usr/sbin:/sbin

# Each entry is a Debian package and a command or file that shows it is there.
needs=(clang:clang llvm:llvm-strip libbpf-dev:/usr/include/bpf/bpf_helpers.h)
if [ "${1:?usage: setup.sh build|test|cluster}" != build ]; then
  needs+=(
    clang-format:clang-format shellcheck:shellcheck gcc:gcc libc6-dev:/usr/include/pthread.h git:git
    qemu-system-x86:qemu-system-x86_64 busybox-static:/usr/share/doc/busybox-static cpio:cpio kmod:depmod e2fsprogs:mkfs.ext4 xz-utils:xz
    debian-archive-keyring:/usr/share/keyrings/debian-archive-keyring.gpg iproute2:ip tmux:tmux
    openssl:openssl curl:curl unzip:unzip zstd:zstd python3-venv:/usr/share/doc/python3-venv debootstrap:debootstrap
    containerd:containerd runc:runc containernetworking-plugins:/usr/lib/cni/ptp podman:podman buildah:buildah
    prometheus:prometheus prometheus:promtool crun:crun dmsetup:dmsetup mdadm:mdadm age:age-keygen golang-go:go
    dnsmasq-base:dnsmasq nftables:nft musl-tools:musl-gcc chromium:chromium
  )
fi
if [ "$1" = cluster ]; then
  needs+=(systemd:/lib/systemd/systemd dbus-daemon:dbus-daemon dbus-system-bus-common:/usr/share/dbus-1/system.conf
    bpftool:bpftool util-linux:nsenter)
fi

# No pipe into "grep -q": it leaves early, which kills the writer and so fails the pipe.
offered() { [[ $(apt-cache show "$1" 2>/dev/null) == *Version:* ]]; }

missing=()
for need in "${needs[@]}"; do
  [ -e "${need#*:}" ] || command -v "${need#*:}" >/dev/null || missing+=("${need%%:*}")
done

if [ ${#missing[@]} -gt 0 ]; then
  if ! command -v apt-get >/dev/null; then
    echo "cgwatch: install your distribution's equivalents of these Debian packages: ${missing[*]}" >&2
    exit 1
  elif [ "$(id -u)" != 0 ]; then
    echo "cgwatch: run this again with sudo, or first: sudo apt-get install ${missing[*]}" >&2
    exit 1
  fi
  echo "cgwatch: installing ${missing[*]}" >&2
  # The tests start their own servers. This policy file tells dpkg not to start the packages' system services.
  if [ ! -e /usr/sbin/policy-rc.d ]; then
    printf '#!/bin/sh\nexit 101\n' >/usr/sbin/policy-rc.d
    chmod +x /usr/sbin/policy-rc.d
    trap 'rm -f /usr/sbin/policy-rc.d' EXIT
  fi
  apt-get update -qq >&2 || echo "cgwatch: some package lists could not be updated; trying with the rest" >&2
  # After Debian 12, promtool is a package of its own.
  if [[ " ${missing[*]} " == *' prometheus '* ]] && offered promtool; then missing+=(promtool); fi
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
fi

# To prepare a git URL, npm runs "npm install" in a temporary clone. In a global install that command is global too: it
# installs no packages, and puts a link to the clone where the package is about to be unpacked. Put the folder back.
# package.json bundles one dependency, because npm then unpacks the others only afterwards.
installed=${npm_config_global_prefix:-}/lib/node_modules/cgwatch
if [ -n "${_PACOTE_NO_PREPARE_:-}" ] && [ -L "$installed" ] && [ "$installed" -ef . ]; then
  rm "$installed"
  mkdir "$installed"
fi

# When npm itself runs this after an install, the packages are there.
if [ ! -x node_modules/.bin/tsc ] ||
  { [ "${npm_lifecycle_event:-}" != prepare ] && [ package-lock.json -nt node_modules/.package-lock.json ]; }; then
  echo "cgwatch: installing npm packages" >&2
  npm ci --global=false --location=project --include=dev --ignore-scripts --no-audit --no-fund >&2
fi
