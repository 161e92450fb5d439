#!/usr/bin/env bash
# Runs the core's tests and the numerical R tests with each narrower instruction set that this
# processor has, and ends with their count. tools/test.sh runs them all with the widest.
set -euo pipefail
source "$(dirname "$0")/setup.sh"

need_test_tools
cache_builds
install_package

# All but the files on the R side of the package, on reading data and on other packages.
numerical='^(engine-(accuracy|conditioning|convergence|differential|invariants|outliers|threads)|joint-|path-|fit-(absorb|firth|glm|matrix|negbin|rank|robust|separation|shortcut|tweedie)|model-(box-cox|design|family|zero-weights)|method-(absorbed|influence|profile))'
available=$(Rscript -e 'cat(fastirls:::simd_targets())')
echo "This processor's instruction sets: $available"
read -ra targets <<<"$available"
unset 'targets[-1]'
{
  status=0
  for target in "${targets[@]}"; do
    echo "With the instruction set $target"
    export FASTIRLS_TARGET=$target
    "$root/tools/test-core.sh" || status=1
    run_tests testthat "$numerical" || status=1
  done
  exit "$status"
} | add_counts $((2 * ${#targets[@]}))
