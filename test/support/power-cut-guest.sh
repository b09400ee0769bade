#!/bin/busybox sh
# shellcheck shell=dash
# Usage, in a guest: power-cut-guest.sh MOUNT-OPTIONS AGENT-FLAG...
# Writes a journal to /dev/vdc until the power goes, and keeps printing how many events the agent says are synced.
# It is a shell script because starting a second Node would double the time that a boot takes.
set -eu
mkdir /run/disk /sys/fs/cgroup/work
mount -t ext4 -o "$1" /dev/vdc /run/disk
shift
node dist/bin/cgwatch.js run --scope /work --runtime-socket none --probes process --hook-copies 1 --log-level debug \
  --journal-dir /run/disk/journal "$@" 2>&1 | while read -r line; do
  echo "$line"
  case $line in *'"msg":"ready"'*)
    CGROUPS=/sys/fs/cgroup/work build/workload renames 1000000000 100 &
    while :; do wget -qO- 'http://127.0.0.1:9847/metrics?collect[]=agent' | grep ^cgwatch_journal_events_total; done &
    ;;
  esac
done
