#!/usr/bin/env bash
# Prints the Debian mirror to fetch from: $DEBIAN_MIRROR, else this machine's, else debootstrap's default.
set -euo pipefail
# shellcheck disable=SC2016 # apt expands the format
own=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
echo "${DEBIAN_MIRROR:-${own:-$(sed -n 's/^DEF_MIRROR="\(.*\)"/\1/p' /usr/sbin/debootstrap)}}"
