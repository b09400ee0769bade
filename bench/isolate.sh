#!/usr/bin/env bash
# Usage: isolate.sh COMMAND...
# Runs COMMAND where /sys/fs/cgroup is a new subtree of the caller's own cgroups, /run is empty and the only network is
# a loopback. Peers look for runtime sockets and cloud metadata by default; here they find none.
set -euo pipefail
mapfile -t mounts < <(findmnt --noheadings --list --types cgroup,cgroup2 --output TARGET,FSTYPE |
  grep -E '^/sys/fs/cgroup(/(unified|cpu|cpuacct|cpu,cpuacct|cpuset|memory|blkio|pids))? ')

if [ "$1" = --inside ]; then
  ip link set lo up
  mount -t tmpfs none /run
  umount --recursive --lazy /sys/fs/cgroup
  mount -t tmpfs none /sys/fs/cgroup
  for entry in "${mounts[@]}"; do
    read -r target type <<<"$entry"
    mkdir -p "$target"
    if [ "$type" = cgroup2 ]; then mount -t cgroup2 none "$target"; else mount -t cgroup -o "${target##*/}" none "$target"; fi
  done
  # On v2, only a cgroup without processes can hand controllers down.
  if [ -e /sys/fs/cgroup/cgroup.procs ]; then mkdir /sys/fs/cgroup/runner && echo $$ >/sys/fs/cgroup/runner/cgroup.procs; fi
  if [ -e /sys/fs/cgroup/cgroup.controllers ] && ! grep -qw memory /sys/fs/cgroup/cgroup.controllers; then
    echo "this cgroup hands down no controllers, so the benchmarks' cgroups have only CPU time and pressure" >&2
  fi
  ISOLATED=1 exec "${@:2}"
fi

subtrees=()
remove_subtrees() {
  for subtree in "${subtrees[@]}"; do
    for _ in {1..20}; do
      # shellcheck disable=SC2038 # these are PIDs, not names
      find "$subtree" -name cgroup.procs -exec cat {} + | xargs -r kill -KILL 2>/dev/null || true
      find "$subtree" -depth -type d -delete 2>/dev/null && break
      sleep 0.5
    done
  done
}
trap remove_subtrees EXIT

for entry in "${mounts[@]}"; do
  read -r target type <<<"$entry"
  [ "$type" = cgroup2 ] && name='' || name=${target##*/}
  own=$target$(sed -n "s/^[0-9]*:$name://p" /proc/self/cgroup)
  subtree=$own/cgwatch-bench-$$
  mkdir "$subtree"
  subtrees+=("$subtree")
  if [ "$name" = cpuset ]; then for file in cpus mems; do cat "$own/cpuset.$file" >"$subtree/cpuset.$file"; done; fi
done
(
  for subtree in "${subtrees[@]}"; do echo $BASHPID >"$subtree/cgroup.procs"; done
  exec unshare --cgroup --mount --net "$0" --inside "$@"
)
