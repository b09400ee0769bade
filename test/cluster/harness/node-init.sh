#!/usr/bin/env bash
# Usage: node-init.sh ADDRESS GATEWAY API_ADDRESS
# The node's first process. It sets up the disk and the network, and becomes a systemd that knows only the node's units.
set -euo pipefail
modprobe -a virtio_net veth
ip address add "$1/24" dev eth0
ip link set eth0 up
ip route add "$3" via "$2"
echo 1 >/proc/sys/net/ipv4/ip_forward

mkdir /run/node /run/cluster /run/static-pods
mount -o noatime /dev/vdc /run/node
mount -t 9p -o trans=virtio,msize=512000 cluster /run/cluster
for folder in containerd kubelet cgwatch; do
  mkdir -p "/run/node/$folder" "/var/lib/$folder"
  mount --bind "/run/node/$folder" "/var/lib/$folder"
done
mount -t tmpfs tmpfs /var/log
# runc needs the C library that it was built with, which serves the older programs too.
cp -a --remove-destination /run/node/lib/. /lib/x86_64-linux-gnu/
rm -f /etc/machine-id /.dockerenv
tr -d - </proc/sys/kernel/random/uuid >/etc/machine-id
mount --make-rshared /

exec env -i SYSTEMD_UNIT_PATH=/run/node/units SYSTEMD_GENERATOR_PATH=/none SYSTEMD_ENVIRONMENT_GENERATOR_PATH=/none \
  /lib/systemd/systemd --unit=node.target --log-target=console --log-level=warning --show-status=no
