#!/usr/bin/env bash
# Checks all code, tests included, for lint and format, and the source for types.
set -euo pipefail
cd "$(dirname "$0")/.."
scripts/setup.sh test
scripts/build.sh
PATH=$PWD/node_modules/.bin:$PATH

biome ci --error-on-warnings
tsc --noEmit
tsc --project src/page/browser
buf lint
buf format --diff --exit-code
git ls-files -z '*.c' '*.h' | xargs -0 clang-format --dry-run -Werror
git ls-files -z '*.sh' .ci/run | xargs -0 shellcheck
python=$(node --input-type=module -e "console.log((await import('./test/harness/tools.js')).python())")
"$python" -m ruff check --no-cache --select E,F,W,B --line-length 120 examples
"$python" -m ruff format --no-cache --line-length 120 --check examples
