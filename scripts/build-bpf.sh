#!/usr/bin/env bash
# Usage: build-bpf.sh SOURCES FOLDER [HEADERS]
# Builds each NAME.bpf.c below SOURCES into FOLDER, and again with direct reads into FOLDER/direct, unless it is up to date.
# Includes start at HEADERS, which is SOURCES unless given.
set -euo pipefail
shopt -s globstar nullglob
sources=$1 target=$2 headers=${3:-$1}

# compile SOURCE FOLDER FLAG...
compile() {
  local object flags=(-target bpfel -iquote "$headers" "${@:3}") inputs
  object=$2/$(basename "$1" .c).o
  if [ -e "$object" ] && [ -z "$(find "$sources" "$headers" "$0" -newer "$object" -print -quit)" ]; then return 0; fi
  mapfile -t inputs < <(clang "${flags[@]}" -MM "$1" | grep -oE '[^ ]+\.[ch]\b')
  if [ -e "$object" ] && [ -z "$(find "${inputs[@]}" "$0" -newer "$object" -print -quit 2>&1)" ]; then
    touch "$object"
    return 0
  fi
  clang "${flags[@]}" -mcpu=v2 -O2 -g -Wall ${CI:+-Werror} -Wno-unused-function -fdebug-prefix-map="$PWD"=. \
    -c "$1" -o "$object"
  llvm-strip --strip-debug "$object"
}

mkdir -p "$target/direct"
for source in "$sources"/**/*.bpf.c; do
  compile "$source" "$target" &
  # The gate's reads are direct in either build.
  [ "$(basename "$source")" = syscall_gate.bpf.c ] || compile "$source" "$target/direct" -DDIRECT_READS
  wait $!
done
