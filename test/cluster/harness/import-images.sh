#!/usr/bin/env bash
# Usage: import-images.sh PROGRAMS ROOT TAG ARCHIVE...
# Makes ROOT a containerd's store with these images, and gives the agent's image that tag too. The node would take
# minutes for this. It needs mount and PID namespaces of its own, and runs no container.
set -euo pipefail
PATH=$1:$PATH
root=$2 tag=$3
mount -t tmpfs tmpfs /run
cat >/run/config.toml <<END
version = 3
root = "$root"
disabled_plugins = ["io.containerd.grpc.v1.cri", "io.containerd.cri.v1.images", "io.containerd.cri.v1.runtime",
  "io.containerd.nri.v1.nri", "io.containerd.internal.v1.opt", "io.containerd.monitor.task.v1.cgroups"]
END
containerd --config /run/config.toml --log-level error &
until [ -S /run/containerd/containerd.sock ]; do kill -0 $! && sleep 0.2 || exit 1; done
for archive in "${@:4}"; do ctr --namespace k8s.io images import --local "$archive"; done
ctr --namespace k8s.io images tag localhost/cgwatch:test "localhost/cgwatch:$tag"
kill $!
wait
