#!/usr/bin/env bash
# Installs all that the tests need, builds the package and runs the tests.
#
#   tools/test.sh [pattern]   runs the test files whose names match
set -euo pipefail
source "$(dirname "$0")/setup.sh"

need_test_tools
install_package

# With this set, a test that lacks a tool fails instead of being skipped.
if [ -n "${CI:-}" ] || has_apt; then export FASTIRLS_FULL_TESTS=true; fi
export NOT_CRAN=true
run=(Rscript "$root/tools/run-tests.R" "$root/tests/${FASTIRLS_TEST_FOLDER:-testthat}" "$@")
if has_postgres; then "$root/tools/with-postgres.sh" "${run[@]}"; else "${run[@]}"; fi
