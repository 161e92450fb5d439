#!/usr/bin/env bash
# Runs the core's tests and the numerical R tests with each narrower instruction set that this
# processor has, and ends with their count. tools/test.sh runs them all with the widest.
set -euo pipefail
source "$(dirname "$0")/setup.sh"

need_test_tools
cache_builds
install_package

# The files whose subject is the engine's arithmetic. The others test its use from R.
engine='accuracy|conditioning|convergence|deferred|differential|outliers|threads'
fit='absorb|firth|glm|matrix|multinom|negbin|ordinal|robust|tweedie|zeros'
numerical="^(engine-($engine)|fit-($fit)|task-(rank|separation)|path-|model-(box-cox|design|family$|zero)|method-(absorbed|influence|profile))"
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
