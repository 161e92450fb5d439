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

# With this set, a test that lacks a tool fails instead of being skipped.
if [ -n "${CI:-}" ] || has_apt; then export FASTIRLS_FULL_TESTS=true; fi
export NOT_CRAN=true
run=(Rscript "$root/tools/run-tests.R" "$root/tests/${FASTIRLS_TEST_FOLDER:-testthat}" "$@")
if has_postgres; then run=("$root/tools/with-postgres.sh" "${run[@]}"); fi
if [ "$#" -gt 0 ] || [ -n "${FASTIRLS_TEST_FOLDER:-}" ]; then exec "${run[@]}"; fi

# Each part ends with its own count, which is held back for the total.
{
  status=0
  "$root/tools/test-core.sh" || status=1
  "${run[@]}" || status=1
  exit "$status"
} | awk '/^[0-9]+ passed, [0-9]+ failed, [0-9]+ skipped$/ { parts++; p += $1; f += $3; s += $5; next }
  { print; fflush() }
  END { printf "%d passed, %d failed, %d skipped\n", p, f + 2 - parts, s }'
