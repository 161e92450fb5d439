#!/usr/bin/env bash
# Installs all that the tests need, builds the package and runs the tests.
#
#   tools/test.sh             runs the core's C++ tests and the R tests, and ends with their count
#   tools/test.sh pattern     runs the R test files whose names match
set -euo pipefail
source "$(dirname "$0")/setup.sh"

need_test_tools
cache_builds
install_package

if [ "$#" -gt 0 ]; then
  run_tests testthat "$1"
else
  {
    status=0
    "$root/tools/test-core.sh" || status=1
    run_tests testthat || status=1
    exit "$status"
  } | add_counts 2
fi
