#!/usr/bin/env bash
# Usage: build-bpf.sh SOURCES FOLDER
# Builds each BPF program into FOLDER, and again with direct reads into FOLDER/direct, unless it is up to date.
set -euo pipefail
sources=$1 target=$2

# compile SOURCE FOLDER FLAG...
compile() {
  local object
  object=$2/$(basename "$1" .c).o
  [ ! -e "$object" ] || [ -n "$(find "$1" "$sources"/*.h "$0" -newer "$object" -print -quit)" ] || return 0
  clang -target bpfel -mcpu=v2 -O2 -g -Wall ${CI:+-Werror} -Wno-unused-function -fdebug-prefix-map="$PWD"=. "${@:3}" \
    -c "$1" -o "$object"
  llvm-strip --strip-debug "$object"
}

mkdir -p "$target/direct"
for source in "$sources"/*.bpf.c; do
  compile "$source" "$target" &
  # The gate's reads are direct in either build.
  [ "$(basename "$source")" = syscall_gate.bpf.c ] || compile "$source" "$target/direct" -DDIRECT_READS
  wait $!
done
