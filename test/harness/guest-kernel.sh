#!/usr/bin/env bash
# Usage: guest-kernel.sh SUITE FLAVOUR FOLDER
# Unpacks a kernel of a Debian release into FOLDER. The machine's own apt sources and packages stay as they are.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin
suite=$1 flavour=$2 folder=$3
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

mkdir -p "$work/lists/partial" "$work/kernel" "$(dirname "$folder")"
echo "deb [arch=amd64 signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $("$(dirname "$0")/debian-mirror.sh") $suite main" \
  >"$work/sources.list"
options=(-o "Dir::Etc::sourcelist=$work/sources.list" -o Dir::Etc::sourceparts=- -o "Dir::State::lists=$work/lists"
  -o Dir::State::status=/dev/null -o "Dir::Cache=$work" -o APT::Sandbox::User=root)
apt-get "${options[@]}" -qq update
# Newer kernels come in several packages.
mapfile -t packages < <(apt-cache "${options[@]}" depends --recurse --important "linux-image-$flavour" |
  grep -E '^linux-(image|binary|modules|base)-[0-9]')
cd "$work"
apt-get "${options[@]}" -qq download "${packages[@]}"
for package in ./*.deb; do dpkg-deb --extract "$package" kernel; done
[ -d kernel/lib ] || ln -s usr/lib kernel/lib
depmod --basedir kernel "$(ls kernel/lib/modules)"
ln -s "$(cd kernel && find . -type f -name 'vmlinuz*' -print -quit)" kernel/image
mv -T kernel "$folder"
