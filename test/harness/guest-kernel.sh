#!/usr/bin/env bash
# Usage: guest-kernel.sh SUITE FOLDER
# Unpacks the kernel of a Debian release into FOLDER. The machine's own apt sources and packages stay as they are.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin
suite=$1 folder=$2
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

mkdir -p "$work/lists/partial" "$work/kernel" "$(dirname "$folder")"
echo "deb [arch=amd64 signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $("$(dirname "$0")/debian-mirror.sh") $suite main" \
  >"$work/sources.list"
options=(-o "Dir::Etc::sourcelist=$work/sources.list" -o Dir::Etc::sourceparts=- -o "Dir::State::lists=$work/lists"
  -o Dir::State::status=/dev/null -o "Dir::Cache=$work" -o APT::Sandbox::User=root)
apt-get "${options[@]}" -qq update
package=$(apt-cache "${options[@]}" depends linux-image-amd64 | grep -o 'linux-image-[0-9][^ >]*' | sed -n 1p)
cd "$work"
apt-get "${options[@]}" -qq download "$package"
dpkg-deb --extract linux-image-*.deb kernel
[ -d kernel/lib ] || ln -s usr/lib kernel/lib
depmod --basedir kernel "${package#linux-image-}"
mv -T kernel "$folder"
