#!/usr/bin/env bash
# Usage: guest-kernel.sh SUITE FLAVOUR FOLDER
# Unpacks a kernel of a Debian release into FOLDER.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin
suite=$1 flavour=$2 folder=$3
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

mkdir -p "$(dirname "$folder")"
# Newer kernels come in several packages.
DEPENDENCIES='linux-(image|binary|modules|base)-[0-9]' "$(dirname "$0")/debian-unpack.sh" "$suite" "$work/kernel" "linux-image-$flavour"
cd "$work"
[ -d kernel/lib ] || ln -s usr/lib kernel/lib
depmod --basedir kernel "$(ls kernel/lib/modules)"
ln -s "$(cd kernel && find . -type f -name 'vmlinuz*' -print -quit)" kernel/image
mv -T kernel "$folder"
