#!/usr/bin/env bash
# Usage: debian-unpack.sh SUITE FOLDER PACKAGE...
# Unpacks packages of a Debian release into FOLDER, with those of their dependencies whose names match $DEPENDENCIES.
# The machine's own apt sources and packages stay as they are.
set -euo pipefail
suite=$1 folder=$(realpath -m "$2")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

mkdir -p "$work/lists/partial" "$folder"
echo "deb [arch=amd64 signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $("$(dirname "$0")/debian-mirror.sh") $suite main" \
  >"$work/sources.list"
options=(-o "Dir::Etc::sourcelist=$work/sources.list" -o Dir::Etc::sourceparts=- -o "Dir::State::lists=$work/lists"
  -o Dir::State::status=/dev/null -o "Dir::Cache=$work" -o APT::Sandbox::User=root)
apt-get "${options[@]}" -qq update
packages=("${@:3}")
if [ -n "${DEPENDENCIES:-}" ]; then
  mapfile -t -O ${#packages[@]} packages < <(apt-cache "${options[@]}" depends --recurse --important "${@:3}" | grep -E "^($DEPENDENCIES)")
fi
cd "$work"
apt-get "${options[@]}" -qq download "${packages[@]}"
for package in ./*.deb; do dpkg-deb --extract "$package" "$folder"; done
