#!/bin/busybox sh
# shellcheck shell=dash
# The guest's first process. The root is the host's, read-only, under a layer in memory; /run/shared is writable.
/bin/busybox --install -s /bin
export PATH=/bin
for module in /modules/*; do insmod "$module"; done

mkdir /host /layer /guest
mount -t 9p -o trans=virtio,ro,cache=loose,msize=512000 host /host
mount -t tmpfs -o size=80% tmpfs /layer
mkdir /layer/upper /layer/work
mount -t overlay -o lowerdir=/host,upperdir=/layer/upper,workdir=/layer/work overlay /guest
mount -t proc proc /guest/proc
mount -t sysfs sysfs /guest/sys
mount -t tracefs tracefs /guest/sys/kernel/tracing
mount -t devtmpfs devtmpfs /guest/dev
mount -t tmpfs -o size=80% tmpfs /guest/run
mkdir /guest/dev/pts /guest/dev/shm /guest/run/shared /guest/run/tmp /guest/run/fast
mount -t ext4 -o noatime /guest/dev/vdb /guest/run/fast
mount -t devpts devpts /guest/dev/pts
mount -t 9p -o trans=virtio,msize=512000 shared /guest/run/shared
ln -s /proc/self/fd /guest/dev/fd
ip link set lo up

cgroups=/guest/sys/fs/cgroup
# shellcheck disable=SC2154 # set on the kernel's command line
if [ "$layout" = v2 ]; then
  mount -t cgroup2 cgroup2 $cgroups
else
  mount -t tmpfs tmpfs $cgroups
  for controllers in cpu,cpuacct memory blkio pids cpuset devices freezer; do
    mkdir $cgroups/$controllers
    mount -t cgroup -o $controllers cgroup $cgroups/$controllers
  done
fi
exec switch_root /guest /bin/bash /run/shared/job
