#!/usr/bin/env bash
# Builds the BPF objects, the API's types and the agent into dist/. Steps whose inputs have not changed are skipped.
set -euo pipefail
cd "$(dirname "$0")/.."
PATH=$PWD/node_modules/.bin:$PATH

# stale OUTPUT INPUT...
stale() { [ ! -e "$1" ] || [ -n "$(find "${@:2}" -newer "$1" -print -quit)" ]; }

scripts/build-bpf.sh bpf dist/bpf

if stale src/api/generated proto buf.gen.yaml package-lock.json; then buf generate; fi

if stale dist/.built src tsconfig.json package.json scripts/build.sh scripts/build-page.js; then
  find dist -mindepth 1 -maxdepth 1 ! -name bpf -exec rm -r {} +
  tsc
  # The executable is bundled: loading hundreds of small modules doubles its start-up time and costs megabytes.
  esbuild dist/cli/main.js --bundle --splitting --format=esm --platform=node --outdir=dist/bin --log-level=warning \
    --entry-names=cgwatch --external:{koffi,'@grpc/*',grpc-health-check,pino,commander,string-width,yaml}
  # esbuild turns each top-level const into a var, whose value V8 cannot compile in. That costs events a tenth more.
  sed -i -E 's/^var ([A-Z][A-Z0-9_]* =)/const \1/' dist/bin/*.js
  esbuild dist/custom/trial-main.js --bundle --format=esm --platform=node --outfile=dist/bin/trial.js \
    --log-level=warning --external:koffi
  node scripts/build-page.js dist/bin
  chmod +x dist/bin/cgwatch.js
  touch dist/.built
fi
